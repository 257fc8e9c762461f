"""Cleaning a yield monitor's log."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.harvest import cleaning
from geoxr.core.harvest.cleaning import REASONS, Harvest
from geoxr.core.runtime.arrays import Flags, Integers
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import measurements
from geoxr.intake.harvest.columns import GRAINS, Column, recognised
from geoxr.intake.harvest.units import ACRE, HECTARE
from geoxr.io.places.boundary import read_boundary
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.steps.cleaning.doubts import commonest, doubts
from geoxr.steps.cleaning.geometry import Geometry
from geoxr.steps.cleaning.grain import Grain, with_grain
from geoxr.steps.cleaning.options import FILTERS, CleanOptions
from geoxr.steps.cleaning.rows import Rows

_FEWEST_KEPT = 10
# Less of the harvest than this share is within a monitor's calibration, and needs no note.
_NEGLIGIBLE = 0.005


def clean(
    ds: xr.Dataset,
    crop: str | None = None,
    *,
    delay: float | str | None = "estimate",
    moisture: float | str | None = "standard",
    boundary: Any = None,
    units: str = "t/ha",
    filters: Mapping[str, Any] | str | Iterable[str] | None = None,
    columns: Mapping[str, Any] | str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Find each reading's yield, the reasons to remove it, and the whole harvest."""
    ds = as_campaign(ds)
    options = CleanOptions.checked(crop, delay, moisture, units, filters, columns)
    field = None if boundary is None else read_boundary(boundary, ds)
    found = _columns(ds, options)
    geometry = Geometry.of(ds, found, options.filters.get("repeat") is False)
    outside = _outside(field, geometry)
    grain = with_grain(geometry, options, ~outside)
    if options.delay and not grain.log.timed:
        raise refusal("clean.delay_needs_time")
    harvest = cleaning.clean(grain.log, outside, options.delay, grain.standard, options.filters)
    reasons = _reasons(ds, geometry.rows, harvest)
    if (kept := int((reasons == 0).sum())) < _FEWEST_KEPT:
        raise refusal("clean.nothing_left", count=kept, reason=commonest(harvest))
    applied = _applied(geometry, harvest, options, bounded=field is not None)
    variables = _variables(geometry, grain, harvest, reasons)
    said = [*geometry.said, *grain.said, *doubts(geometry, grain, harvest)]
    if (share := harvest.unlogged / harvest.mass) > _NEGLIGIBLE:
        said.append(notices.note("clean.unlogged", share=share))
    said += _notes(geometry, grain, options, applied)
    used = geometry.used | {grain.role: grain.column}
    inputs = [each.variable for each in used.values() if each.variable]
    edited = ds.assign({name: variables[name] for name in ("clean_yield", "clean_pass")})
    return record.attach(
        ds,
        "clean",
        variables,
        labels(clean_filter=(list(REASONS), "reason to remove a reading")),
        options=options.stored | {"boundary": field and field.wkt},
        notes=[each for each in said if not each.is_warning],
        warnings=[each for each in said if each.is_warning],
        crop=grain.crop and grain.crop.name,
        standard_moisture=grain.standard,
        columns={role: [each.header, each.unit] for role, each in used.items()},
        applied=applied,
        limits={
            name: np.nan_to_num(v, posinf=1e300) for name, v in harvest.verdicts.limits.items()
        },
        timed=grain.log.timed,
        delay_gain=harvest.delay.gain if harvest.delay and options.delay is None else None,
        outline=_outline(field, geometry, harvest),
        **record.fingerprint(edited, [*inputs, "clean_yield", "clean_pass"]),
    )


def _columns(ds: xr.Dataset, options: CleanOptions) -> dict[str, list[Column]]:
    found, names = recognised(ds, options.columns), measurements(ds)
    if not found.keys() & set(GRAINS) and len(names) == 1:
        found = recognised(ds, {"yield": names[0]} | options.columns)
    if not found.keys() & set(GRAINS):
        raise refusal("clean.no_grain", columns=names)
    if options.filters.get("header") is False:
        found.pop("header", None)
    return found


def _applied(
    geometry: Geometry, harvest: Harvest, options: CleanOptions, *, bounded: bool
) -> list[str]:
    """The filters that are on, and that the log has the columns for."""
    able = dict.fromkeys(["missing", "repeat", *harvest.verdicts.failed], True)
    able["boundary"] = bounded
    able["header"] = "header" in geometry.found or not geometry.log.down.all()
    able["swath"] = "swath" in geometry.used
    return [name for name in REASONS if able.get(name) and options.filters.get(name) is not False]


def _outside(field: Any, geometry: Geometry) -> Flags:
    import shapely

    log = geometry.log
    if field is None:
        return np.zeros(len(log.fixes), bool)
    points = (log.fixes if log.track is None else log.track.points) / (geometry.metres or 1)
    outside: Flags = ~shapely.intersects_xy(field, *points.T)
    return outside


def _outline(field: Any, geometry: Geometry, harvest: Harvest) -> str | None:
    """The boundary, or else the harvested ground, in the campaign's coordinates."""
    import shapely

    if field is None and harvest.outline is not None and harvest.outline.area:
        field = shapely.transform(harvest.outline, lambda xy: xy / (geometry.metres or 1))
    return None if field is None else str(shapely.to_wkt(field))


def _reasons(ds: xr.Dataset, rows: Rows, harvest: Harvest) -> Integers:
    bits = {name: 1 << at for at, name in enumerate(REASONS)}
    reasons = np.where(rows.repeated, bits["repeat"], bits["missing"]).astype(np.int32)
    reasons[rows.sites] = sum(bits[name] * each for name, each in harvest.verdicts.failed.items())
    reasons[np.isnan(ds["x"].to_numpy() + ds["y"].to_numpy())] |= bits["position"]
    return reasons


def _variables(
    geometry: Geometry, grain: Grain, harvest: Harvest, reasons: Integers
) -> dict[str, xr.Variable]:
    def on_sites(values: Any, fill: Any) -> Any:
        return np.append(values, fill)[geometry.rows.reading]

    units, masks = grain.units, (1 << np.arange(len(REASONS))).astype(np.int32)
    weight, _, ground = str(units).partition("/") if grain.known else ("", "", "ha")
    size = (ACRE if ground == "ac" else HECTARE) if geometry.metres else np.nan
    yields = np.where(reasons == 0, on_sites(harvest.yields, np.nan), np.nan)
    counts = np.array([np.count_nonzero(reasons & mask) for mask in masks])
    first = np.array([np.count_nonzero(reasons & -reasons == mask) for mask in masks])
    flags = {"flag_masks": masks, "flag_meanings": " ".join(REASONS)}
    return {
        "clean_yield": variable("site", yields, notices.name("names.yield"), units=units),
        "clean_raw_yield": variable(
            "site", on_sites(harvest.raw, np.nan), notices.name("names.raw_yield"), units=units
        ),
        "clean_reason": variable("site", reasons, "reasons to remove the reading", **flags),
        "clean_pass": variable("site", on_sites(harvest.passes, 0), "pass, or 0 for none"),
        "clean_failed": variable("clean_filter", counts, "readings with this reason"),
        "clean_removed": variable("clean_filter", first, "readings with this as first reason"),
        "clean_delay": variable(
            (), harvest.delay.seconds if harvest.delay else 0.0, "flow delay", units="s"
        ),
        "clean_mass": variable(
            (), harvest.mass / size if weight else np.nan, "harvested grain", units=weight or None
        ),
        "clean_area": variable((), harvest.area / size, "harvested area", units=ground),
        "clean_mean": variable((), harvest.mass / harvest.area, "mean yield", units=units),
    }


def _notes(
    geometry: Geometry, grain: Grain, options: CleanOptions, applied: list[str]
) -> Iterator[Notice]:
    if grain.log.track is None:
        yield notices.note("clean.no_path")
    elif not grain.log.timed:
        yield notices.note("clean.no_clock")
    if geometry.metres is None:
        yield notices.note("clean.no_area")
    lacking = [name for name in FILTERS if name not in applied]
    if lacking := [name for name in lacking if options.filters.get(name) is not False]:
        ran = [name for name in applied if name in FILTERS]
        yield notices.note("clean.not_applied", applied=ran, lacking=lacking)
    if (geometry.rows.reading >= 0).sum() > 1.5 * len(geometry.rows.sites):
        yield notices.note("clean.sections")
