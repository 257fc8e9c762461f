"""Kriging."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.broadcast.labels import slices
from geoxr.core.estimation import tridiagonal
from geoxr.core.holdout import folds
from geoxr.core.model.field import Field
from geoxr.core.model.rows import Rows
from geoxr.core.model.transform import CAP
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import as_campaign
from geoxr.io.files import kind_of, reading
from geoxr.io.places.boundary import read_boundary, read_polygons
from geoxr.io.places.targets import read_targets
from geoxr.io.source import CodedFile
from geoxr.notices import Notice, names
from geoxr.results import record
from geoxr.results.grounds import MappedGround, ground_columns
from geoxr.results.harvest import harvested_outline
from geoxr.results.incomplete import Incomplete
from geoxr.results.own_units import OFFSET, OwnUnits, modelled, require_digits
from geoxr.results.prediction import GIVEN, INTERPOLATED, TYPICAL_ERROR, held_phrases
from geoxr.results.record import variable
from geoxr.results.sample import variables_of
from geoxr.results.state import State
from geoxr.results.units import length_unit
from geoxr.results.whole import Part
from geoxr.steps.mapping import grid
from geoxr.steps.mapping.blockwise import Kriging, Places
from geoxr.steps.mapping.covariates import (
    covariates_at,
    extrapolations,
    grouping_columns,
    groups_at,
    measured_covariates,
)
from geoxr.steps.mapping.ground import (
    chosen_grounds,
    ground_codes,
    ground_notes,
    nearest_levels,
    require_surface,
)
from geoxr.steps.mapping.held import held_and_sources, held_outside_range, interpolated_treatments
from geoxr.steps.mapping.holes import hole_warnings
from geoxr.steps.mapping.interpolation import Interpolation, constants
from geoxr.steps.mapping.map_error import MOST_PLACES, map_error
from geoxr.steps.mapping.offsets import count_notes, offset_at
from geoxr.steps.mapping.responses import incomplete_notes
from geoxr.steps.mapping.sampled import in_area, sample_covariates
from geoxr.steps.messages.families import outside_range
from geoxr.steps.messages.tails import below_zero
from geoxr.steps.request import Request


def predict(
    ds: xr.Dataset,
    at: Any = None,
    *,
    spacing: float | None = None,
    boundary: Any = None,
    covariates: Any = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Predict by universal kriging."""
    ds, level = as_campaign(ds), arguments.number("level", level, 0, 1)
    if spacing is not None:
        spacing = arguments.number("spacing", spacing)
        if at is not None:
            raise refusal("map.places_and_spacing")
    part = Part.linked(ds, "predict")
    state = part.state
    require_digits(state)
    sample = state.sample
    held, sources = held_and_sources(ds, sample, covariates)
    area: Any = None if boundary is None else read_boundary(boundary, ds)
    rows, incomplete = sample.field.rows, Incomplete.of(ds, state)
    if at is None:
        ground = MappedGround.of(sample, held)
        require_surface(state, ground.sites)
        sites, left_out = _under(part, ground), np.column_stack([ds["x"], ds["y"]])[~sample.used]
        sites = incomplete.beside(sites) if incomplete else sites
        harvested = harvested_outline(ds) if area is None and ground.sites.all() else None
        x, y, spacing, area = grid.lay_out(
            sites.points, left_out, spacing, area, sites.ground, harvested
        )
        boundary = boundary if harvested is None else harvested
        targets = xr.Dataset(coords={"x": x, "y": y})
    else:
        targets = read_targets(at, ds)
        if "site" not in targets.dims:
            grid.require_cells(targets["x"].size * targets["y"].size)
    measured = [name for name in measured_covariates(ds, sample) if name not in held]
    grouped = [name for name in grouping_columns(sample) if name not in held]
    wanted = list(dict.fromkeys(sample.variables[name] for name in (*measured, *grouped)))
    factors = {
        sample.variables[name] for name in (*sample.design.categorical & {*measured}, *grouped)
    }
    offsets = variables_of(ds, sample.formula.offsets)
    wanted += [key for name, key in offsets.items() if name not in held and key not in wanted]
    sampled = sample_covariates(ds, wanted, sources or None, targets, area, factors)
    targets = targets.assign(sampled.variables)
    missing = [n for n in measured if at is None and sample.variables[n] not in sampled.variables]
    east, north = np.broadcast_arrays(*_axes(targets))
    groups = groups_at(ds, sample, targets)
    if at is not None or groups:
        ground = MappedGround.of(sample, held, groups)
    held |= ground.chosen
    given = covariates_at(ds, sample, targets, skip=[*held, *missing])
    given |= {name: groups[name] for name in ground_columns(sample) if name in groups}
    if ground.nearest:
        given |= nearest_levels(sample, ground, east, north, in_area(area, east, north), incomplete)
    given |= constants(held, east.shape)
    if (offset := offset_at(ds, sample, targets, held, east.shape)) is not None:
        given[OFFSET] = offset
    own = OwnUnits.of(ds, state, offset=offset is not None)
    places = Places(east, north, given, groups, area)
    # The covariates' models and the model without them survey the same sites.
    reductions: dict[Any, Any] = {}
    with state.blas(), tridiagonal.keeping(reductions):
        interpolation = Interpolation.of(state, missing, held, None, incomplete)
        kriging = Kriging.of(ds, part, interpolation, own.new, level, east.size)
    results, interpolated, holes = kriging.at(places)
    predicted = ~np.isnan(results["mean"])
    table = "site" in targets.dims and not sources
    warnings = [*chosen_grounds(sample, ground), *sampled.warnings]
    warnings += hole_warnings(holes, int(predicted.sum()), table=table)
    if not predicted.any():
        raise refusal("map.no_place")

    dims = ("location",) if "site" in targets.dims else ("grid_y", "grid_x")
    cells = np.flatnonzero(predicted)
    some = cells[folds.sampled(len(cells), MOST_PLACES)]
    named = {name: given[name].flat[some] for name in ground_columns(sample)}
    codes = ground_codes(sample.grounds, state.fitted.covariance, named, len(some))
    typical = rows.targets(np.column_stack([east.flat[some], north.flat[some]]), (), codes)
    notes = [*_notes(interpolation, sampled.titles), *ground_notes(sample, ground, typical)]
    variables = _variables(ds, state, own, dims, results, level, " ".join(map(str, notes)) or None)
    notes += count_notes(ds, sample, given=offset is not None)
    if offset is not None:
        variables[OFFSET] = variable(dims, offset, "given offset")
    if held:
        attrs, each = variables["pred_response_mean"].attrs, held_phrases(ds, sample, held)
        attrs |= names.named(
            "long_name", notices.name("names.with_held", name=names.name_in(attrs), held=each)
        )
    stored = {*measured, *grouped} - {*held}
    kept = {name: np.array(values) for name, values in places.columns.items() if name in stored}
    for prefix, word, columns in [
        (INTERPOLATED, "interpolated", interpolated),
        (GIVEN, "given", kept),
    ]:
        for name, values in columns.items():
            key = sample.variables[name]
            label, units = ds[key].attrs.get("long_name", key), ds[key].attrs.get("units")
            how = "nearest site's" if name in ground.nearest else word
            variables[prefix + key] = variable(dims, values, f"{how} {label}", units=units)
    with state.blas(), tridiagonal.keeping(reductions):
        error = map_error(ds, part, interpolation, own, typical, kept, level)
    scored = state.counted(ds) if own.kind else own
    variables[TYPICAL_ERROR] = variable(
        (),
        error.own_rmse if error else np.nan,
        f"typical error (RMSE) of the whole prediction of {scored.name}",
        units=scored.units,
    )
    lost = int((~predicted).sum()) - holes.total()
    if dims == ("location",) and area is None and lost:
        warnings.append(notices.warning("map.missing_values", count=lost, total=east.size))
    # An extrapolation already accounts for a map that is negative.
    varying = {name: values for name, values in given.items() if name not in held}
    beyond = [
        *held_outside_range(ds, sample, held),
        *extrapolations(ds, sample, varying, predicted),
    ]
    if not (beyond or own.kind):
        beyond = [
            *(outside_range(ds, state, results["mean"]) or below_zero(state, results["mean"]))
        ]
    warnings += beyond
    warnings += [*interpolated_treatments(interpolation), *_unbounded(own, results)]
    if at is None and boundary is None:
        warnings += grid.gap_warnings(sites.points, sites.column("ground"), length_unit(ds))
    if _is_far(targets, part.whole.field):
        warnings.append(notices.warning("map.far_away"))
    source = "its own grid" if at is None else "given points" if len(dims) == 1 else "a given grid"
    return record.attach(
        ds,
        "predict",
        variables,
        _coordinates(ds, targets),
        options={
            "at": source,
            "spacing": spacing,
            "boundary": None if boundary is None else area.wkt,
            "held": held,
            "level": level,
        },
        notes=notes,
        warnings=warnings,
        interpolation=interpolation.record,
        error=error and error.record,
        places=len(cells),
        of_whole=[TYPICAL_ERROR],
    )


def _under(part: Part, ground: MappedGround) -> Rows:
    """The sites that outline the map, with those of any correlated labels on the same grounds."""
    own, every = part.state.sample.field.rows.take(ground.sites), part.whole.field.rows
    if part.response is None:
        return own
    same = every.take(np.isin(every.column("ground"), own.column("ground")))
    return same.take(np.unique(same.column("sample"), return_index=True)[1])


def _variables(
    ds: xr.Dataset,
    state: State,
    own: OwnUnits,
    dims: tuple[str, ...],
    results: dict[str, Floats],
    level: float,
    comment: str | None,
) -> dict[str, xr.Variable]:
    response, chance = modelled(ds, state, own), own.kind == "chance"
    mean = own.expected if own.kind else notices.name("names.predicted", name=own.name)
    expected = notices.name("names.the_chance" if chance else "names.the_expected", name=own.name)
    rows = {
        "mean": (notices.name("names.predicted", name=response.name), response.units, None),
        "sd": (notices.name("names.new_sd"), response.units, comment),
        "signal_sd": (notices.name("names.signal_sd"), response.units, comment),
        "response_mean": (mean, own.units, None),
        "response_median": (notices.name("names.median", name=own.sampled), own.units, None),
    }
    for prefix, subject in (("response", own.sampled), ("expected", expected)):
        for end, code in (("lower", "names.lower_end"), ("upper", "names.upper_end")):
            title = notices.name(code, level=100 * level, name=subject)
            rows[f"{prefix}_{end}"] = title, own.units, None
    return {
        f"pred_{key}": variable(dims, results[key], name, units=units, comment=said)
        for key, (name, units, said) in rows.items()
        if key in results
    }


def _is_far(targets: xr.Dataset, field: Field) -> bool:
    gaps = [
        max(0, sites.min() - targets[axis].max().item(), targets[axis].min().item() - sites.max())
        for axis, sites in zip("xy", field.points.T, strict=True)
    ]
    return bool(np.linalg.norm(gaps) > field.extent.largest)


def _axes(targets: xr.Dataset) -> tuple[Floats, Floats]:
    x, y = targets["x"].to_numpy(), targets["y"].to_numpy()
    return (x, y) if "site" in targets.dims else (x, y[:, None])


def _coordinates(ds: xr.Dataset, targets: xr.Dataset) -> dict[str, xr.Variable]:
    unit, coords = length_unit(ds), {}
    for axis in "xy":
        values = targets[axis].to_numpy()
        if "site" in targets.dims:
            coords[f"pred_{axis}"] = variable("location", values, axis, units=unit)
        else:
            cf = {"axis": axis.upper(), "standard_name": f"projection_{axis}_coordinate"}
            coords[f"grid_{axis}"] = variable(f"grid_{axis}", values, axis, units=unit, **cf)
            coords[f"grid_{axis}"].encoding["_FillValue"] = None
    if "site" in targets.dims:
        coords["location"] = variable("location", targets["site"].to_numpy(), "prediction point")
    return coords


def _unbounded(own: OwnUnits, results: dict[str, Floats]) -> Iterator[Notice]:
    """The warning for an interval that a negative power leaves without an end."""
    if not own.transform.is_capped:
        return
    ends = own.transform.inverse(np.array([-np.inf, np.inf]))
    cap = ends[np.abs(ends - np.median(own.values)).argmax()]
    if count := np.count_nonzero(
        (results["response_lower"] == cap) | (results["response_upper"] == cap)
    ):
        yield notices.warning("map.unbounded", name=own.name, count=count, cap=cap, factor=CAP)


def _notes(interpolation: Interpolation, titles: dict[str, str | Notice]) -> Iterator[Notice]:
    state, fits, held = interpolation.state, interpolation.fits, interpolation.trend.held
    if held:
        values = [
            notices.phrase(
                "map.held_level" if isinstance(v, str) else "map.held_number", name=k, value=v
            )
            for k, v in held.items()
        ]
        yield notices.note("map.holds", values=values)
    if titles:
        sources = [notices.phrase("map.from_source", name=k, source=v) for k, v in titles.items()]
        yield notices.note("map.takes", sources=sources)
    if fits:
        nearest = [name for name, fit in fits.items() if fit is None]
        yield notices.note("map.interpolated", names=list(fits))
        if nearest:
            yield notices.note("map.nearest_level", names=nearest)
    yield from incomplete_notes(interpolation)
    if state.sample.groupings:
        yield notices.note("map.unknown_random_level")
    if state.fitted.sites:
        yield notices.note("map.approximate")


def plan_check(request: Request) -> dict[str, Any]:
    """The arguments with their files read, under the analysis's codes for a missing value."""
    given, codes = dict(request.arguments), request.options.get("na_values")
    if "spacing" in given:
        arguments.number("spacing", given["spacing"])
    if "boundary" in given:
        given["boundary"] = read_polygons(given["boundary"], request.ds, codes)
    if "at" in given:
        if "spacing" in given:
            raise refusal("map.places_and_spacing")
        given["at"] = read_targets(given["at"], request.ds, codes)
    sources = [*given.pop("covariates", []), *([given.pop("hold")] if "hold" in given else [])]
    for at, source in enumerate(sources):
        if isinstance(source, str | os.PathLike):
            with reading(source) as file:
                kind_of(file)
            sources[at] = CodedFile(Path(source), codes)
    return given | ({"covariates": sources} if sources else {})


def plan_room(request: Request) -> None:
    if (at := request.arguments.get("at")) is not None and "site" not in at.dims:
        grid.require_cells(request.places())
    elif "spacing" in request.arguments:
        # Laying the grid out refuses too many cells.
        request.places()


def plan_obstacle(request: Request) -> Notice | None:
    """A grid is skipped where the fitted signal has no meaning between the plots."""
    at, points = request.arguments.get("at"), None
    if at is not None:
        if "site" in at.dims:
            return None
        # Each axis is on the plots' lines or not, whatever the other.
        count = max(at["x"].size, at["y"].size)
        points = np.column_stack([np.resize(at[axis].to_numpy(), count) for axis in "xy"])
    for _, part in slices.required(request.ds, "fit"):
        state = State.of(part)
        if not state.sample.field.rows.lattices:
            continue
        held = held_and_sources(part, state.sample, request.arguments.get("covariates"))[0]
        try:
            require_surface(state, MappedGround.of(state.sample, held).sites, points)
        except GeoxrError as error:
            return notices.note("analysis.skipped_failing", step=request.step, cause=error.notice)
    return None
