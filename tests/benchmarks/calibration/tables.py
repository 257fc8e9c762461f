"""Running the fields of a row, and printing rows as the manual has them."""

import pandas as pd
from tqdm import tqdm


def shares(outcome, fields):
    """The mean of `outcome(seed)` over that many seeds. It gives a mapping of names to numbers."""
    seeds = tqdm(range(fields), disable=None, leave=False)
    return pd.DataFrame([outcome(seed) for seed in seeds]).astype(float).mean()


def show(corner, rows, digits=3):
    """Print a Markdown table. `rows` gives each row's name and its mapping of columns to shares."""
    for count, (name, row) in enumerate(rows):
        if not count:
            columns = list(row.keys())
            print("|", corner, "|", " | ".join(columns), "|")
            print("|---" * (len(columns) + 1) + "|")
        cells = ("" if pd.isna(row.get(key)) else f"{row[key]:.{digits}f}" for key in columns)
        print("|", name, "|", " | ".join(cells), "|", flush=True)
    print()
