"""What a summary and a report show of the bootstrap."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.core.model.parameters import RANGE
from geoxr.notices.names import heading
from geoxr.plot import stability
from geoxr.report.overviews import (
    Overview,
    Parts,
    interval_row,
    label_table,
)
from geoxr.report.parts import Captioned, Section, Table, reference_levels, wide
from geoxr.results import record
from geoxr.results.replicates import discard_warnings, with_replicates
from geoxr.results.state import coefficient_labels, stored_options
from geoxr.results.units import length_unit
from geoxr.text import decimals


def frame(ds: xr.Dataset) -> pd.DataFrame:
    names = [f"boot{kind}_{part}" for kind in ("", "_derived") for part in ("summary", "interval")]
    # One computation serves all four, if they are lazy.
    own, own_ends, derived, derived_ends = (wide(v) for v in ds[names].compute().values())
    rows = [own.join(own_ends), derived.join(derived_ends).rename_axis(index=own.index.names)]
    table = pd.concat(rows).loc[ds["resampling"].to_numpy()]
    # It would leave out the counts' own noise.
    return table.drop("nugget_share", level=1) if stored_options(ds).counts else table


def section(ds: xr.Dataset) -> Section:
    options = record.require(ds, "bootstrap")["options"]
    ds = with_replicates(ds)
    rows, kinds = frame(ds), ds["resampling"].to_numpy().tolist()
    level, section = 100 * options["level"], Section(notices.phrase("confidence.bootstrap"))
    estimates = [
        *ds["fit_estimate"].to_numpy(),
        ds["fit_practical_range"].item(),
        ds["fit_nugget_share"].item(),
    ]
    names = rows.loc[kinds[0]].index
    intervals = pd.DataFrame({"estimate": estimates[: len(names)]}, names)
    for kind in kinds:
        intervals[notices.phrase("confidence.kind_from", kind=heading(kind))] = rows.loc[
            kind, "lower"
        ]
        intervals[notices.phrase("confidence.kind_to", kind=heading(kind))] = rows.loc[
            kind, "upper"
        ]
    if ds["boot_kept"].any():
        caption = notices.phrase("confidence.percentile_table", level=level)
        section.tables = [Table.of(caption, intervals.dropna(how="all"))]
    for kind, discarded in zip(kinds, ds["boot_discarded"].to_numpy().tolist(), strict=True):
        caption = notices.phrase(
            "confidence.replicates", kind=kind, count=options["replicates"], discarded=discarded
        )
        summary = rows.loc[kind].drop(columns=["lower", "upper"]).dropna(how="all")
        if len(summary):
            section.tables.append(Table.of(caption, summary, {"skewness": decimals(2)}))
        else:
            section.notes.append(notices.note("confidence.nothing_kept", counts=caption))
    reach, low, high = intervals.iloc[ds.sizes["parameter"], :3]
    # A pure nugget has no range, whatever some of its replicates have.
    model = stored_options(ds).model()
    if low < high and reach > 0 and not model.grounds and "intervals" not in record.present(ds):
        ends = (low, high, length_unit(ds))
        section.findings = [
            notices.finding(
                "confidence.bootstrap_range", kind=heading(kinds[0]), level=level, ends=ends
            )
        ]
    section.notes += reference_levels(ds)
    section.notes.append(notices.note("confidence.seed", seed=options["seed"]))
    if model.grounds:
        section.notes.append(notices.note("dependence.over_grounds"))
    sills = ds["boot_estimate"].sel(parameter=[each.sill.name for each in model.sum.signals])
    if flat := int((sills == 0).all("parameter").sum()):
        section.notes.append(notices.note("confidence.pure_nuggets", count=flat))
    section.warnings = discard_warnings(kinds, ds["boot_kept"].to_numpy())
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    if ds["boot_kept"].any():
        yield partial(stability.bootstrap, ds), notices.phrase("confidence.bootstrap_plot")


def overview(parts: Parts, *, few: bool) -> Overview:
    frames = [frame(ds) for _, ds in parts]
    kind, level = (
        frames[0].index[0][0],
        record.require(parts[0][1], "bootstrap")["options"]["level"],
    )
    shown = [
        own.loc[kind].drop([*coefficient_labels(ds), RANGE.name], errors="ignore").dropna(how="all")
        for own, (_, ds) in zip(frames, parts, strict=True)
    ]
    caption = notices.phrase("overview.percentiles", percent=100 * level, kind=heading(kind))
    yield label_table(caption, parts, list(map(interval_row, shown)))
