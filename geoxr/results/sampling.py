"""A sampling plan's points, as its steps store them and as plots and exports read them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.core.decisions.sampling.route import length
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.columns import measurements
from geoxr.intake.coordinates.crs import WGS84, parse_crs, stated_crs, transform
from geoxr.intake.coordinates.field_sheet import CRS_COLUMN
from geoxr.results import record
from geoxr.results.maps import boundary_of
from geoxr.results.record import labels, variable
from geoxr.results.sample import formula_of, variables_of
from geoxr.results.state import stored_options
from geoxr.results.units import length_unit

# Where an analysis leaves, in the record of `predict`, what a few more samples would gain.
MORE_SAMPLES = "more_samples"
# Seven decimals of a degree are a centimetre.
_DEGREE_DECIMALS = 7

Variables = dict[str, xr.Variable]


def point_variables(ds: xr.Dataset, points: Floats) -> tuple[Variables, Variables]:
    """The variables and the coordinate of points that are in their walking order."""
    unit = length_unit(ds)
    variables = {
        f"plan_{axis}": variable("plan_sample", values, f"{axis} of the new sample", units=unit)
        for axis, values in zip("xy", points.T, strict=True)
    }
    variables["plan_walk"] = variable((), length(points), "length of the walk", units=unit)
    return variables, labels(plan_sample=(np.arange(1, len(points) + 1), "number along the walk"))


def planned(ds: xr.Dataset) -> xr.Dataset:
    """One label's Dataset with a current plan, whose points are those of all the labels."""
    part = slices.required(ds, "plan")[0][1]
    record.require(part, "plan")
    return part


def points_of(part: xr.Dataset) -> Floats:
    return np.column_stack([part["plan_x"], part["plan_y"]])


def outline_of(part: xr.Dataset) -> Any:
    """The boundary of a first survey, or else any that the map was given."""
    import shapely

    text = record.require(part, "plan").get("boundary")
    return (
        shapely.from_wkt(text, on_invalid="ignore") if isinstance(text, str) else boundary_of(part)
    )


def in_degrees(ds: xr.Dataset, points: Floats) -> tuple[Floats, Floats]:
    """The longitudes and latitudes, in WGS 84, of points in a campaign that has a CRS."""
    crs, degrees = stated_crs(ds), parse_crs(WGS84)
    assert crs is not None
    assert degrees is not None
    longitude, latitude = transform(points[:, 0], points[:, 1], crs, degrees)
    if not np.isfinite(longitude + latitude).all():
        raise refusal("plan.outside_crs", crs=crs.name)
    return (longitude + 180) % 360 - 180, latitude


def point_table(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each planned sample, with its degrees if the campaign has a CRS."""
    part = planned(ds)
    if not len(points := points_of(part)):
        raise refusal("plan.nothing_to_export")
    frame = pd.DataFrame(points, part.get_index("plan_sample").rename("sample"), ["x", "y"])
    if stated_crs(part) is not None:
        frame["longitude"], frame["latitude"] = np.round(in_degrees(part, points), _DEGREE_DECIMALS)
    return frame


def field_sheet(ds: xr.Dataset) -> pd.DataFrame:
    """The points, with an empty column for each measurement that the maps rest on."""
    frame, headers = point_table(ds), list[str]()
    for _, part in slices.required(ds, "plan"):
        if "plan_error" not in part:
            continue
        formula = formula_of(part, stored_options(part).formula)
        terms = [formula.response, *formula.factors, *formula.offsets]
        for name in variables_of(part, terms).values():
            if name in measurements(part):
                headers.append(str(part[name].attrs.get("source_name", name)))
    frame = frame.round({"x": 6, "y": 6})
    if (crs := stated_crs(ds)) is not None:
        frame[CRS_COLUMN] = crs.to_string()
    return frame.assign(**{header: "" for header in headers if header not in frame})
