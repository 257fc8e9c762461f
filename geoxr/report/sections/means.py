"""What a summary and a report show of adjusted means."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.plot import means
from geoxr.report.parts import Captioned, Section, Table, degrees
from geoxr.results import record
from geoxr.results.own_units import OwnUnits
from geoxr.results.ranking import in_own_units, like_the_best, mean_table, ranking, shortened
from geoxr.results.ratios import kind_of, ratio_name, subject
from geoxr.results.state import State

# Of more levels than the first number, a table shows the second number at each end.
_MOST_LEVELS, _ENDS = 60, 20
_LONGEST_GROUP = 24


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return mean_table(ds)


def section(ds: xr.Dataset) -> Section:
    stored, rows = record.require(ds, "means"), in_own_units(ranking(ds))
    factor, level, adjust = (stored["options"][key] for key in ("factor", "level", "adjust"))
    section, state = Section(notices.phrase("comparison.means", factor=factor)), State.of(ds)
    modelled, own = state.response(ds), OwnUnits.of(ds, state)
    back, units = bool(own.transform), modelled.units
    if kind := kind_of(state.options):
        name = subject(state.options, own.name)
        section.notes.append(notices.note("ratios.means", kind=kind, subject=name))
    elif back:
        section.notes.append(
            notices.note("comparison.medians", name=own.name, modelled=modelled.name)
        )
    test = notices.phrase(
        "comparison.test",
        size=100 * (1 - level),
        adjustment=notices.phrase("comparison.adjustment", adjust=adjust),
        approximate=state.fitted.is_approximate,
    )
    section.findings = [_finding(ds, rows, own.units if back else units, test)]
    pairs = {"means_level": rows.index.to_numpy(), "means_level_2": rows.index.to_numpy()}
    errors = ds["means_difference_stderr"].sel(pairs).to_numpy()[np.triu_indices(len(rows), 1)]
    if not kind:
        section.notes.append(
            notices.note(
                "comparison.difference_error",
                error=(errors.mean(), units),
                pairs=len(errors),
                modelled=modelled.name,
                transformed=back,
            )
        )
    if len(rows) > _MOST_LEVELS:
        section.notes.append(
            notices.note("comparison.middle_left_out", count=len(rows) - 2 * _ENDS)
        )
        rows = pd.concat([rows.head(_ENDS), rows.tail(_ENDS)])
    rows = rows.assign(group=rows["group"].map(shortened)).rename_axis(index=factor)
    caption = notices.phrase("comparison.letters_table", test=test)
    if rows["group"].str.len().max() > _LONGEST_GROUP:
        alike = rows.index.isin(like_the_best(ds))
        rows = rows.drop(columns="group")
        rows[notices.phrase("comparison.below_highest")] = ~alike
        caption = notices.phrase("comparison.highest_table", test=test)
    if stored["adrift"] or back:
        rows = rows.drop(columns=["stderr", "df", *["lower", "upper"] * stored["adrift"]])
    names: dict[str, Notice | str] = {
        "estimate": "mean",
        "stderr": notices.phrase("comparison.standard_error"),
        "lower": notices.phrase("comparison.level_from", level=100 * level),
        "upper": "to",
    }
    if kind:
        names |= {
            "estimate": notices.phrase("ratios.mean", kind=kind),
            "ratio": notices.phrase("ratios.ratio_to", ratio=ratio_name(kind), level=rows.index[0]),
            "ratio_lower": names["lower"],
            "ratio_upper": names["upper"],
        }
        rows = rows[sorted(rows.columns, key=lambda name: str(name).startswith("ratio"))]
    rows = rows.rename(columns=names)
    section.tables = [Table.of(caption, rows, {"df": degrees}, given=[factor])]
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    yield partial(means.means, ds), notices.phrase("comparison.means_plot")


def _finding(ds: xr.Dataset, rows: pd.DataFrame, units: str | None, test: Notice) -> Notice:
    factor, level = (record.require(ds, "means")["options"][key] for key in ("factor", "level"))
    best, *alike = like_the_best(ds)
    mean = (rows["estimate"].iloc[0], units)
    figures = {"count": len(rows), "factor": factor, "best": best, "mean": mean, "test": test}
    if not (ds["means_pvalue"] < 1 - level).any():
        return notices.finding("comparison.no_two_differ", **figures)
    if not alike:
        return notices.finding("comparison.best_differs", **figures)
    if len(alike) <= 5:
        return notices.finding("comparison.best_differs_but", alike=alike, **figures)
    below = len(rows) - 1 - len(alike)
    return notices.finding("comparison.best_differs_from", below=below or None, **figures)
