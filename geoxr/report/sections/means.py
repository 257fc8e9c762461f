"""What a summary and a report show of adjusted means."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.plot import means
from geoxr.report.parts import Captioned, Section, Table, degrees
from geoxr.results import record
from geoxr.results.own_units import OwnUnits
from geoxr.results.ranking import in_own_units, like_the_best, mean_table, ranking, shortened
from geoxr.results.state import State, stored_options
from geoxr.text import amount, joined

# Of more levels than the first number, a table shows the second number at each end.
_MOST_LEVELS, _ENDS = 60, 20
_LONGEST_GROUP = 24
_METHODS = {"tukey": "Tukey's adjustment", "holm": "Holm's adjustment", "none": "no adjustment"}


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return mean_table(ds)


def section(ds: xr.Dataset) -> Section:
    stored, rows = record.require(ds, "means"), in_own_units(ranking(ds))
    factor, level, adjust = (stored["options"][key] for key in ("factor", "level", "adjust"))
    section, state = Section(f"Adjusted means of {factor}"), State.of(ds)
    modelled, own = state.response(ds), OwnUnits.of(ds, state)
    back, units = bool(own.transform), modelled.units
    if back:
        section.notes.append(
            f"The means are taken back to the scale of {own.name}, where they are medians. "
            f'The tests are of {modelled.name}, and table("means") has both scales.'
        )
    about = ", approximate" * (stored_options(ds).mixing == "site")
    test = f"at the {100 * (1 - level):.3g}% level ({_METHODS[adjust]}{about})"
    section.findings = [_finding(ds, rows, own.units if back else units, test)]
    pairs = {"means_level": rows.index.to_numpy(), "means_level_2": rows.index.to_numpy()}
    errors = ds["means_difference_stderr"].sel(pairs).to_numpy()[np.triu_indices(len(rows), 1)]
    section.notes.append(
        f"A difference between two means{f' of {modelled.name}' * bool(own.transform)} has a "
        f"standard error of {amount(errors.mean(), units)}"
        f"{' on average' * (len(errors) > 1)}."
    )
    if len(rows) > _MOST_LEVELS:
        section.notes.append(
            f'The table leaves out the middle {len(rows) - 2 * _ENDS:,}; table("means") has all.'
        )
        rows = pd.concat([rows.head(_ENDS), rows.tail(_ENDS)])
    rows = rows.assign(group=rows["group"].map(shortened)).rename_axis(index=factor)
    caption = f"Levels that share a letter do not differ {test}"
    if rows["group"].str.len().max() > _LONGEST_GROUP:
        alike = rows.index.isin(like_the_best(ds))
        rows = rows.drop(columns="group").assign(**{"below the highest": ~alike})
        caption = f"The means, and which differ from the highest {test}"
    if stored["adrift"] or back:
        rows = rows.drop(columns=["stderr", "df", *["lower", "upper"] * stored["adrift"]])
    names = {"estimate": "mean", "stderr": "std. error", "lower": f"{100 * level:g}% from"}
    rows = rows.rename(columns=names | {"upper": "to"})
    section.tables = [Table.of(caption, rows, {"df": degrees})]
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    yield partial(means.means, ds), "The adjusted means, from the highest down."


def _finding(ds: xr.Dataset, rows: pd.DataFrame, units: str | None, test: str) -> str:
    factor, level = (record.require(ds, "means")["options"][key] for key in ("factor", "level"))
    best, *alike = like_the_best(ds)
    highest = amount(rows["estimate"].iloc[0], units)
    start = (
        f"Of the {len(rows):,} levels of {factor}, {best} has the highest adjusted mean, {highest}"
    )
    if not (ds["means_pvalue"] < 1 - level).any():
        return f"{start}, but no two differ {test}."
    if not alike:
        return f"{start}, and it differs from every other {test}."
    if len(alike) <= 5:
        return f"{start}. It differs from all but {joined(alike)} {test}."
    below = len(rows) - 1 - len(alike)
    return f"{start}. It differs from {f'{below:,}' if below else 'none'} of the others {test}."
