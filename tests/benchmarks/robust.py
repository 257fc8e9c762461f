"""Site-wise heavy tails on ten half splits of soja98, each with six raised yields."""

from functools import partial

import numpy as np
import pandas as pd

from tests.benchmarks.common import SHARED, soja, warm, within

ROBUST = {"family": "t", "mixing": "site"}


def scores(ds, splits, **options):
    """Over the splits: the change under contamination, and the RMSE with and without it."""
    rows = []
    for _, split in splits.groupby("split"):
        train, test = (split[split.role == role] for role in ("train", "test"))
        clean, held_out = ds.sel(site=train.site.values), ds.sel(site=test.site.values)
        dirty = clean.assign(PROD=("site", train.PROD_contaminated.values))
        a, b = (
            d.spatlm.fit(**options).spatlm.predict(held_out).pred_mean.values
            for d in (dirty, clean)
        )
        errors = np.array([a - b, a - held_out.PROD.values, b - held_out.PROD.values])
        rows.append(np.sqrt((errors**2).mean(axis=1)))
    return np.mean(rows, axis=0)


def contamination():
    ds, splits = soja(), pd.read_csv(SHARED / "reference" / "soja98_contaminated.csv")
    gaussian = scores(ds, splits)
    measures = [
        "RMS change under contamination",
        "RMSE, contaminated training",
        "RMSE, clean training",
    ]
    for family in ("t", "slash"):
        ours = scores(ds, splits, family=family, mixing="site")
        for work, value, base, target in zip(
            measures, ours, gaussian, [0.115, 0.494, 0.482], strict=True
        ):
            cells = (
                f"{value:.3f} t/ha",
                f"Gaussian, {base:.3f}",
                f"{value / base:.2f} times as large",
            )
            yield f"{work}, site-wise {family}", *cells, f"at most {target}", value <= target
    time = warm(partial(ds.spatlm.fit, **ROBUST), 5)[0]
    yield within("Site-wise t fit, soja98", time, "Gaussian fit", warm(ds.spatlm.fit, 11)[0], 20)
