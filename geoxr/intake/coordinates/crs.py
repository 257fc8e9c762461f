"""Coordinate reference systems: stating one, choosing a UTM zone, and moving points."""

from __future__ import annotations

import contextlib
import re
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr.errors import refusal
from geoxr.intake.cells.conversion import metres

if TYPE_CHECKING:
    from pyproj import CRS

Floats = NDArray[np.float64]

WGS84 = "EPSG:4326"
LOCAL = "local"
# Attributes outside CF in which programs define a grid mapping whole.
_DEFINITIONS = ("epsg_code", "EPSG_code", "proj4", "proj4text", "proj4string", "proj4_params")
_OFFSETS = ("false_easting", "false_northing")
_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US_survey_foot"}


def parse_crs(crs: Any) -> CRS | None:
    """A horizontal CRS from anything that pyproj takes; None for none or for local axes."""
    if crs is None or is_local(crs):
        return None
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs)
        # pyproj's classes that build a CRS from its parts cannot drop a height.
        parsed = (parsed if type(parsed) is pyproj.CRS else pyproj.CRS(parsed.to_wkt())).to_2d()
    except (pyproj.exceptions.CRSError, TypeError, ValueError) as error:
        raise refusal("crs.unknown", crs=repr(str(crs)[:80])) from error
    # A GeoPackage without a CRS states a placeholder. Plain "undefined" is only nameless.
    if parsed.is_engineering or parsed.name.lower().startswith("undefined "):
        return None
    if not (parsed.is_projected or parsed.is_geographic):
        raise refusal("crs.not_for_maps", crs=parsed.name)
    return parsed


def is_local(crs: Any) -> bool:
    """Whether the user declared plain planar coordinates."""
    return isinstance(crs, str) and crs.strip().lower() == LOCAL


def grid_mappings(ds: xr.Dataset) -> list[str]:
    """The variables that describe a CRS. Those that the measurements name come first."""
    found = _mappings(ds)
    if len(found) > 1:
        named = (own_mapping(ds, ds.variables[key]) for key in ds.data_vars)
        found = list(dict.fromkeys([*filter(None, named), *found]))
    return found


def _mappings(ds: xr.Dataset) -> list[str]:
    keys = {"crs_wkt", "spatial_ref", "grid_mapping_name", "esri_pe_string", *_DEFINITIONS}
    return [
        str(name)
        for name, each in ds.variables.items()
        if (each.ndim == 0 or (each.dims == (name,) and each.size == 1)) and keys & {*each.attrs}
    ]


def own_mapping(ds: xr.Dataset, variable: xr.Variable) -> str | None:
    """The grid mapping that a variable names, if the Dataset has it.

    Of CF's form "a: x y b: lat lon", it is the one of the variable's dimensions, or else the one
    that is not in degrees, as sites that have both are placed by x and y.
    """
    text = str(variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping") or "")
    parts = re.split(r"([^\s:]+)\s*:", text)
    named = dict(zip(parts[1::2], parts[2::2], strict=True)) or {text.strip(): ""}

    def rank(name: str) -> tuple[bool, bool, bool]:
        coords, attrs = set(named[name].split()), ds.variables[name].attrs
        degrees = attrs.get("grid_mapping_name") == "latitude_longitude"
        return coords <= set(variable.dims), coords <= set(ds.variables), not degrees

    return max((name for name in _mappings(ds) if name in named), key=rank, default=None)


def stated_crs(ds: xr.Dataset) -> CRS | None:
    """The CRS of a Dataset's grid mapping, or of its `crs` attribute."""
    for name in grid_mappings(ds):
        import pyproj

        try:
            return parse_crs(_from_cf(dict(ds.variables[name].attrs), ds))
        except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
            raise refusal("crs.unknown_grid_mapping", name=name) from error
    return parse_crs(ds.attrs.get("crs"))


def _from_cf(attrs: dict[Any, Any], ds: xr.Dataset) -> CRS:
    """The CRS of a grid mapping: from a whole definition if it has one, else from its parts."""
    import pyproj

    if attrs.keys() & {"crs_wkt", "spatial_ref"}:
        return pyproj.CRS.from_cf(attrs)
    for key in ("esri_pe_string", *_DEFINITIONS):
        with contextlib.suppress(KeyError, pyproj.exceptions.CRSError):
            return pyproj.CRS.from_user_input(str(attrs[key]))
    stated = (
        each.attrs.get("units")
        for name, each in ds.variables.items()
        if name == "x" or each.attrs.get("standard_name") == "projection_x_coordinate"
    )
    size = metres(next(stated, None)) or 1
    offsets = {key: float(attrs[key]) * size for key in _OFFSETS if key in attrs}
    # CF gives these in the unit of x, but files in km often give metres, too many to be km.
    if all(abs(offset) < 1e8 for offset in offsets.values()):
        attrs |= offsets
    crs = pyproj.CRS.from_cf(attrs)
    if crs.name != "undefined":
        return crs
    name = str(attrs["grid_mapping_name"]).replace("_", " ")
    return pyproj.CRS.from_json_dict(crs.to_json_dict() | {"name": name})


def grid_mapping(crs: CRS) -> xr.Variable:
    """The CF variable that states a CRS."""
    attrs = {key: value for key, value in crs.to_cf().items() if value is not None}
    # pyproj gives these in the unit of their definition, and CF takes that of the coordinates.
    projection = (crs.source_crs or crs if crs.is_bound else crs).coordinate_operation
    for each in projection.params if projection else ():
        for name in ("easting", "northing"):
            if name in each.name.lower() and f"false_{name}" in attrs:
                scale = each.unit_conversion_factor / crs.axis_info[0].unit_conversion_factor
                attrs[f"false_{name}"] = float(each.value) * scale
    return xr.Variable((), np.int32(0), {"long_name": "coordinate reference system", **attrs})


def crs_units(crs: CRS) -> str:
    """The symbol of a projected CRS's unit of length."""
    name = crs.axis_info[0].unit_name
    return _SYMBOLS.get(name, "m" if crs.axis_info[0].unit_conversion_factor == 1 else name)


def unit_metres(crs: CRS) -> float:
    """The metres in a projected CRS's unit of length."""
    return float(crs.axis_info[0].unit_conversion_factor)


def utm_zone(longitude: Floats, latitude: Floats) -> CRS:
    """The WGS 84 UTM zone of the middle site, which a few wrong fixes do not move."""
    import pyproj

    middle = float(np.nanquantile(longitude, 0.5, method="lower"))
    zone = int((middle + 180) % 360 // 6) + 1
    return pyproj.CRS.from_epsg((32700 if np.nanmedian(latitude) < 0 else 32600) + zone)


@lru_cache(maxsize=16)
def _transformer(source: Any, target: CRS) -> Any:
    """Finding a conversion takes far longer than moving a polygon with it."""
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def transform(x: Floats, y: Floats, source: Any, target: CRS) -> tuple[Floats, Floats]:
    """Move points between systems. One that the target cannot show becomes NaN."""
    import pyproj

    try:
        transformer = _transformer(source, target)
    except pyproj.exceptions.ProjError as error:
        raise refusal("crs.no_conversion", crs=target.name, reason=str(error)) from error
    # pyproj takes an array of one element for a scalar, so pad it.
    moved = np.array(transformer.transform(np.append(x, np.nan), np.append(y, np.nan)))[:, :-1]
    moved[:, ~np.isfinite(moved).all(axis=0)] = np.nan
    return moved[0], moved[1]


def wrapped(longitude: Floats, middle: float) -> Floats:
    """Each longitude as the one of its meridian that is nearest to `middle`.

    >>> wrapped(np.array([-53.5, 306.5]), 300)
    array([306.5, 306.5])
    """
    return longitude - 360 * np.round((longitude - middle) / 360)


def unbroken(longitude: Floats) -> Floats:
    """Longitudes that do not jump by 360° within the field. Those that do not stay as given.

    >>> unbroken(np.array([179.5, -179.5])), unbroken(np.array([359.5, 0.5]))
    (array([179.5, 180.5]), array([-0.5,  0.5]))
    """

    def span(form: Floats) -> float:
        return float(np.fmax.reduce(form) - np.fmin.reduce(form))

    if not span(longitude) > 180:
        return longitude
    return min(longitude, wrapped(longitude, 0), wrapped(longitude, 180), key=span)


def within_degrees(x: Floats, y: Floats) -> NDArray[np.bool_]:
    """Which points could be a longitude and a latitude."""
    return (x >= -180) & (x <= 360) & (np.abs(y) <= 90)
