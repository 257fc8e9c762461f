"""Tables with a row for each label of the extra dimensions, and what they come to in a sentence.

A step that has no overview of its own gets one from its table, where that is small.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.broadcast.labels.slices import RESPONSE, Label, named
from geoxr.report import sections
from geoxr.report.parts import Table
from geoxr.results import record
from geoxr.results.flags import LEVEL, flagged, is_tested
from geoxr.results.own_units import main_map
from geoxr.results.prediction import MapError
from geoxr.results.state import coefficient_labels, stored_options
from geoxr.results.units import length_unit
from geoxr.text import covariance_name, decimals, joined, number, pvalue, span, unit

Parts = Sequence[tuple[Label, xr.Dataset]]
Row = dict[str, Any]
# More columns of results than this do not fit a page.
_MOST_COLUMNS = 8


def overviews(step: str, parts: Parts, *, few: bool) -> tuple[list[Table], list[str]]:
    """A step's tables with a row for each label, and its findings.

    For a `few` labels there are none where the step's own tables say more in as little room.
    """
    if few and (step not in _OWN or step in ("zones", "influence", "deletion")):
        return [], []
    found = list(_OWN.get(step, _from_frame)(step, parts))
    tables = [each for each in found if isinstance(each, Table)]
    return tables[:1] if few and step == "fit" else tables, [f for f in found if isinstance(f, str)]


def _table(
    caption: str,
    parts: Parts,
    rows: Sequence[Row],
    formats: Mapping[str, Callable[[Any], str]] | None = None,
) -> Table:
    index = pd.MultiIndex.from_tuples(
        [tuple(label.texts) for label, _ in parts], names=list(parts[0][0].values)
    )
    frame = pd.DataFrame(rows, index)
    frame = frame.loc[:, (frame.notna() & frame.ne("")).any()]
    return Table.of(caption, frame, formats)


def _fit(step: str, parts: Parts) -> Iterator[Table | str]:
    length = length_unit(parts[0][1])
    reach = f"practical range ({length})" if length else "practical range"
    rows, slopes, pvalues = [], [], []
    for _, ds in parts:
        estimate, names = ds["fit_estimate"].to_series(), coefficient_labels(ds)
        rows.append(
            {
                "sites": int(ds["fit_used"].sum()),
                "covariance": covariance_name(stored_options(ds).covariance_name),
                **estimate.drop([*names, "range"]),
                reach: ds["fit_practical_range"].item(),
                "nugget %": 100 * ds["fit_nugget_share"].item(),
                "AIC": ds["fit_aic"].item(),
            }
        )
        stderr = ds["fit_stderr"].to_series()
        slopes.append({n: f"{number(estimate[n], 3)} ± {number(stderr[n], 2)}" for n in names})
        pvalues.append(ds["fit_pvalue"].to_series()[names].drop("Intercept", errors="ignore"))
    yield _table("Covariances", parts, rows, {"nugget %": decimals(0), "AIC": decimals(1)})
    if len({name for row in slopes for name in row}) <= _MOST_COLUMNS:
        table = _table("Coefficients, with their standard errors", parts, slopes)
        table.words[len(parts[0][0].values) :] = [False] * len(pd.DataFrame(slopes).columns)
        yield table
    left, _, right = stored_options(parts[0][1]).formula.partition("~")
    left = "response " if RESPONSE in parts[0][0].values else left
    yield f"The model {left}~{right} was fitted for {named(label for label, _ in parts)}."
    if not {"lr_test", "anova"}.intersection(record.present(parts[0][1])):
        yield from _evidence(parts, pvalues, "Wald tests, ")
    dependent = [bool(record.require(ds, "fit").get("dependent")) for _, ds in parts]
    reaches = [row[reach] for row, clear in zip(rows, dependent, strict=True) if clear]
    if reaches:
        yield (
            f"There is spatial dependence for {len(reaches)} of the {len(parts)} labels, with a "
            f"practical range of {span(min(reaches), max(reaches), length)}."
        )
    if flat := [label for (label, _), clear in zip(parts, dependent, strict=True) if not clear]:
        yield f"The data show little sign of spatial dependence for {named(flat)}."


def _evidence(parts: Parts, pvalues: Sequence[pd.Series], test: str = "") -> Iterator[str]:
    frame = pd.DataFrame(list(pvalues)).reset_index(drop=True)
    if not 0 < len(frame.columns) <= _MOST_COLUMNS:
        return
    clauses = []
    for term, column in frame.items():
        clear = [parts[at][0] for at in np.flatnonzero(column < 0.05).tolist()]
        where = "all" if len(clear) == len(parts) else named(clear) if clear else "none"
        clauses.append(f"{term} matters for {where}")
    yield f"At the 5% level ({test}each label on its own), {'; '.join(clauses)}."


def _select(step: str, parts: Parts) -> Iterator[Table | str]:
    rows = []
    for _, ds in parts:
        criterion = record.require(ds, step)["options"]["criterion"]
        ranked = sections.of(step).frame(ds).query("rank > 0").sort_values("rank")[criterion]
        row = {"best": ranked.index[0], criterion: ranked.iloc[0]}
        if len(ranked) > 1:
            row |= {"second": ranked.index[1], f"its {criterion}": ranked.iloc[1]}
        rows.append(row)
    formats = {name: decimals(2) for name in rows[0] if name.endswith(("loglik", "aic", "bic"))}
    yield _table("The best candidates", parts, rows, formats)


def _describe(step: str, parts: Parts) -> Iterator[Table | str]:
    frames = pd.concat({at: sections.of(step).frame(ds) for at, (_, ds) in enumerate(parts)})
    alike = []
    for name, own in frames.groupby(level=1, sort=False):
        shown = own.astype({"count": int}).rename(columns={"cv": "cv %"})
        formats = {"cv %": decimals(1), "skewness": decimals(2), "kurtosis": decimals(2)}
        if len(own.drop_duplicates()) == 1:
            alike.append(shown.droplevel(0).iloc[:1])
            continue
        units = unit(parts[0][1][name].attrs.get("units"))
        holders = [parts[at] for at in own.index.get_level_values(0)]
        caption = f"Statistics of {name}" + f" ({units})" * bool(units)
        yield _table(caption, holders, shown.to_dict("records"), formats)
    if alike:
        yield Table.of("Statistics that all labels share", pd.concat(alike), formats)


def _variogram(step: str, parts: Parts) -> Iterator[Table | str]:
    rows = []
    for _, ds in parts:
        bins = sections.of(step).frame(ds).query("pairs > 0").sort_values("distance")
        ends = {"first": bins.head(1), "last": bins.tail(1)}
        rows.append(
            {
                f"{end} {name}": value
                for end, own in ends.items()
                for column, name in [("distance", "distance"), ("gamma", "semivariance")]
                for value in own[column]
            }
        )
    yield _table("The first and the last bin", parts, rows)


def _cross_validate(step: str, parts: Parts) -> Iterator[Table | str]:
    scores = [ds["cv_score"].to_series().drop(["absolute_error", "crv"]) for _, ds in parts]
    yield _table("Scores", parts, [own.to_dict() for own in scores])


def _influence(step: str, parts: Parts) -> Iterator[Table | str]:
    tested = all(is_tested(ds) for _, ds in parts)
    sites = [flagged(ds, level=LEVEL if tested else None) for _, ds in parts]
    rows = [{"flagged": len(own), "most influential": joined(own[:5])} for own in sites]
    yield _table("Sites beyond chance" if tested else "Flagged sites", parts, rows)
    if not tested:
        return
    counts = pd.Series([site for own in sites for site in own[:5]]).value_counts()
    if often := [f"{site} ({count})" for site, count in counts[counts > 1].head(5).items()]:
        yield (
            "The samples to re-check first, with the number of labels for which each is among the "
            f"five most influential, are {joined(often)}. Influential does not mean wrong."
        )


def _deletion(step: str, parts: Parts) -> Iterator[Table | str]:
    largest = (ds["deletion_displacement"].to_series().nlargest(1) for _, ds in parts)
    rows = [{"site": str(own.index[0]), "displacement": own.iloc[0]} for own in largest]
    yield _table("The site whose deletion moves the fit the most", parts, rows)


def _predict(step: str, parts: Parts) -> Iterator[Table | str]:
    rows = []
    for _, ds in parts:
        mean, error = ds[main_map(ds)], MapError.of(ds)
        rows.append(
            {
                "units": unit(mean.attrs.get("units")),
                "places": int(mean.count()),
                "lowest": float(mean.min()),
                "mean": float(mean.mean()),
                "highest": float(mean.max()),
                "typical error (RMSE)": error.own_rmse if error else np.nan,
            }
        )
    yield _table("The predictions", parts, rows)


def _bootstrap(step: str, parts: Parts) -> Iterator[Table | str]:
    frames = [sections.of(step).frame(ds) for _, ds in parts]
    kind, level = frames[0].index[0][0], record.require(parts[0][1], step)["options"]["level"]
    shown = [frame.loc[kind].iloc[-5:].drop("range", errors="ignore") for frame in frames]
    caption = f"{100 * level:g}% percentile intervals of the {kind} bootstrap"
    yield _table(caption, parts, [_intervals(frame) for frame in shown])


def _intervals(frame: pd.DataFrame) -> Row:
    known = frame.dropna(subset=["lower", "upper"])
    spans = {str(name): span(row["lower"], row["upper"], None) for name, row in known.iterrows()}
    return {name: text.replace("inf", "∞") for name, text in spans.items()}


def _from_frame(step: str, parts: Parts) -> Iterator[Table | str]:
    """A short table as one row: its p-values, its intervals, or all of it."""
    frames = [sections.of(step).frame(ds) for _, ds in parts]
    names = list(dict.fromkeys(name for frame in frames for name in frame.index))
    if not 0 < len(names) <= _MOST_COLUMNS or frames[0].index.nlevels > 1:
        return
    columns = set(frames[0].columns)
    if "pvalue" in columns:
        pvalues = [frame["pvalue"].rename(str) for frame in frames]
        rows = [own.to_dict() for own in pvalues]
        yield _table("p-values", parts, rows, dict.fromkeys(map(str, names), pvalue))
        # The last likelihood-ratio test is of all the terms together.
        if step != "lr_test":
            yield from _evidence(parts, pvalues)
        elif "anova" not in record.present(parts[0][1]):
            yield from _evidence(parts, [p.iloc[:-1] for p in pvalues])
    elif {"lower", "upper"} <= columns and len(names) > 1:
        yield _table("Intervals", parts, [_intervals(frame) for frame in frames])
    elif len(names) == 1:
        yield _table(str(names[0]).capitalize(), parts, [f.iloc[0].to_dict() for f in frames])


def _zones(step: str, parts: Parts) -> Iterator[Table | str]:
    if max(ds.sizes["zone_number"] for _, ds in parts) > _MOST_COLUMNS:
        return
    frames = [sections.of(step).frame(ds) for _, ds in parts]
    rows = [
        {f"class {zone}": upper for zone, upper in frame["upper"].items()}
        | {"percent of the area": " / ".join(map(decimals(0), frame["percent"]))}
        for frame in frames
    ]
    yield _table("The upper limit of each class", parts, rows)


_OWN = {
    "describe": _describe,
    "select": _select,
    "fit": _fit,
    "variogram": _variogram,
    "cross_validate": _cross_validate,
    "influence": _influence,
    "deletion": _deletion,
    "bootstrap": _bootstrap,
    "predict": _predict,
    "zones": _zones,
}
