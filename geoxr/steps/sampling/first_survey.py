"""`geoxr.plan`: a first survey from a boundary alone."""

from typing import Any

import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core.decisions.sampling import coverage
from geoxr.core.decisions.sampling.route import walking_order
from geoxr.errors import held_warnings, refusal
from geoxr.intake.campaign import campaign
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.intake.storage.origins import files_among, inherit
from geoxr.io.places.lone_boundary import read_lone_boundary
from geoxr.results import record
from geoxr.results.sampling import in_degrees, point_variables
from geoxr.results.units import area_unit, length_unit

# A variogram from fewer samples than this says little of the range or the nugget.
_FEW = 50


@arguments.refusing_unknown
def plan(boundary: Any, count: int, *, crs: Any = None, seed: int = 0) -> xr.Dataset:
    """Plan a first survey from a field's boundary, and return it as a campaign of places.

    Nine samples in ten cover the field evenly, clear of its edge. The rest are each close to one of
    those, which lets a later fit tell the nugget from the pattern. The sites are numbered in a
    short walking order. Write them with ``ds.spatlm.export(path, "plan")``.

    Parameters
    ----------
    boundary
        The field's outline: a GIS, KML or GPX file, a table of vertices, or a polygon.
    count
        The number of samples.
    crs
        The system of a boundary that states none, or the projected one to convert to. Longitude
        and latitude are by default projected to the local UTM zone.
    seed
        Another seed gives another plan that is about as good.

    Examples
    --------
    >>> import geoxr
    >>> survey = geoxr.plan([(0, 0), (600, 0), (600, 400), (0, 400)], 60, crs="local")
    >>> survey.sizes["site"]
    60
    """
    count = arguments.whole("count", count, 1, limits.FIRST_SAMPLES)
    return first_survey(boundary, count, None, crs, seed)


def first_survey(
    boundary: Any, count: int | None, per_hectare: float | None, crs: Any, seed: int
) -> xr.Dataset:
    """The survey of so many samples, in all or else in each hectare."""
    seed = arguments.whole("seed", seed, 0, 2**128)
    area, frame = read_lone_boundary(boundary, crs)
    if count is None:
        count = count_for(frame, area.area * area_unit(frame)[0], per_hectare)
    count = arguments.whole("count", count, 1, limits.FIRST_SAMPLES)
    points, pairs, apart = coverage.first_survey(area, count, seed)
    points = points[walking_order(points)]
    with held_warnings():
        # The boundary has had any warning on its coordinates.
        ds = campaign({"x": points[:, 0], "y": points[:, 1]}, crs=stated_crs(frame) or "local")
    if unit := length_unit(frame):
        ds = ds.assign_coords({axis: ds[axis].assign_attrs(units=unit) for axis in "xy"})
    if stated_crs(ds) is not None:
        axes = zip(
            ("longitude", "latitude"), ("east", "north"), in_degrees(ds, points), strict=True
        )
        ds = ds.assign_coords(
            {n: record.variable("site", v, n, units=f"degrees_{way}") for n, way, v in axes}
        )
    inherit(ds, ds, files_among([boundary]))
    notes = [notices.note("plan.pairs", count=pairs, distance=(apart, unit))] if pairs else []
    notes += [notices.note("plan.few_for_a_variogram", least=_FEW)] if count < _FEW else []
    return record.attach(
        ds,
        "plan",
        *point_variables(ds, points),
        options={"count": count, "error": None, "keep": False, "seed": seed},
        notes=notes,
        needs=None,
        boundary=area.wkt,
        area=area.area * area_unit(ds)[0],
    )


def count_for(ds: xr.Dataset, area: float, per_hectare: Any) -> int:
    """The number of samples at this density, on an area in the campaign's unit of areas."""
    density = arguments.number("per_hectare", per_hectare)
    if area_unit(ds)[1] != "ha":
        raise refusal("plan.no_hectares")
    return max(round(min(area * density, 1e15)), 1)
