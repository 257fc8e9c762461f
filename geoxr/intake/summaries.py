"""How several values become one: a mean, the commonest class, or the mean of directions."""

import math
import re
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import warn
from geoxr.intake.cells.headers import fold, split_units
from geoxr.intake.cells.table import Column, absent, take


def word_set(text: str) -> frozenset[str]:
    """The words of a list that is written as one string."""
    return frozenset(text.split())


# Whole numbers are classes if their name has one of these words, or ends in one of the next.
_CLASS = word_set("""
    class classes classe clase clases klasse classification classificacao clasificacion classified
    category categoria code codes codigo cod type tipo id flag flags cluster landuse landcover lulc
    cdl nlcd mapbiomas worldcover scl mukey musym zona zonas variety variedade variedad cultivar
    hybrid hibrido genotype treatment tratamento tratamiento trt bloco bloque talhao
""")
_CLASS_AT_END = word_set("""
    zone zones soil soils solo solos suelo suelos crop crops cultura cultivo uso use series unit
    group grupo block rep plot strip field pass load status stratum geology lithology landform
""")
_AMOUNT = word_set("""
    seconds secs cycles duration interval count number plants satellites sats rate dose speed width
    swath distance elevation elev height depth slope moisture yield
""")
_DIRECTION = word_set("""
    aspect aspecto azimuth azimute azimut heading hdng hdg bearing direction direcao direccion dir
    wdir winddir orientation orientacao orientacion exposition exposicao rumo rumbo
""")
# These also name the number of a pass.
_DIRECTION_OR_PASS = word_set("track trck course")
_OF_A_DIRECTION = word_set("sin cos sine cosine ratio sd std error index northness eastness")
_DEGREES = re.compile(r"[°º]|(arc_?)?deg(rees?)?(_?t(rue)?)?|graus?|grados?")
_RADIANS = re.compile(r"rad(ians?|ianos?)?")
# A compass rose has at most this many points, and a legend seldom has more classes.
_FEW = 16


class Summary(Enum):
    """The ways to summarise, each with its CF `cell_methods` for an area."""

    MEAN = "area: mean"
    COMMONEST = "area: mode"
    DEGREES = "area: mean (circular, in degrees)"
    RADIANS = "area: mean (circular, in radians)"

    @classmethod
    def stated(cls, text: object) -> "Summary | None":
        return next((each for each in cls if each.value == str(text)), None)


def summary_of(column: Column, values: NDArray[Any] | None = None) -> Summary:
    """The summary that suits a column, by its attributes, its names and its values.

    `values` stand in for the column's own, as a part of a raster does. The attribute `summary`
    settles it, so that a map's places are sampled as the sites were.
    """
    values, attrs = column.values if values is None else values, column.attrs
    if values.dtype.kind not in "iufb":
        return Summary.COMMONEST
    if settled := Summary.stated(attrs.get("summary")):
        return settled
    if attrs.get("categorical") or {"flag_values", "flag_masks"} & attrs.keys():
        return Summary.COMMONEST
    if (earlier := Summary.stated(attrs.get("cell_methods"))) not in (None, Summary.MEAN):
        return earlier or Summary.MEAN
    if values.dtype.kind == "b":
        return Summary.MEAN
    keys = ("long_name", "standard_name", "source_name", "joined_from")
    names = [name_words(name) for name in (column.header, *(attrs.get(key, "") for key in keys))]
    units, values = _units(column), values[np.isfinite(values)]
    if direction := _direction({word for name in names for word in name}, units, values):
        return direction
    named = any(_CLASS & {*name} or _CLASS_AT_END & {*name[-1:]} for name in names)
    whole = named and not units and not (values % 1).any()
    return Summary.COMMONEST if whole else Summary.MEAN


def _units(column: Column) -> str:
    units = str(column.units or "").strip().lower()
    return "" if units in ("1", "-", "none", "class", "code") else units


def name_words(name: object) -> list[str]:
    """A name's words, as in "soilType_2020", without its numbers."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", split_units(str(name))[0])
    return [fold(word) for word in re.findall(r"[^\W\d_]+", spaced)]


def _direction(words: set[str], units: str, values: NDArray[Any]) -> Summary | None:
    beyond = np.abs(values) > 360
    # One or two numbers beyond a full turn are codes for "none".
    if words & _OF_A_DIRECTION or beyond.all() or len(np.unique(values[beyond])) > 2:
        return None
    values = values[~beyond]
    named, largest = words & (_DIRECTION | _DIRECTION_OR_PASS), np.abs(values).max()
    if _DEGREES.fullmatch(units):
        # No slope passes 180 degrees, and no field is so hot.
        return Summary.DEGREES if named or largest > 180 else None
    if _RADIANS.fullmatch(units):
        return Summary.RADIANS if named else None
    if units or not named:
        return None
    if not (values % 1).any():
        is_class = largest <= _FEW or (not words & _DIRECTION and largest <= 180)
        return Summary.COMMONEST if is_class else Summary.DEGREES
    if largest <= 1:
        return None
    return Summary.RADIANS if largest <= 2 * math.pi + 1e-6 else Summary.DEGREES


def summarise(
    summary: Summary, values: NDArray[Any], groups: NDArray[Any], count: int
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The summary of the values in each of `count` groups, and the number of them in it.

    Numbers give floats, with NaN for an empty group. A tie goes to the lowest class.

    >>> summarise(Summary.DEGREES, np.array([350, 20, 90]), np.array([0, 0, 1]), 2)[0]
    array([ 5., 90.])
    """
    numeric = values.dtype.kind in "iufb"
    present = np.isfinite(values) if numeric else ~absent(values)
    values, groups = values[present], groups[present]
    values = values.astype(np.float64) if numeric else values
    sizes = np.bincount(groups, minlength=count)
    if summary is Summary.COMMONEST:
        return _commonest(values, groups, count), sizes
    if summary is Summary.MEAN:
        return np.bincount(groups, values, count) / np.where(sizes, sizes, np.nan), sizes
    return _circular_mean(values, groups, count, 360 if summary is Summary.DEGREES else 2 * math.pi)


def _commonest(values: NDArray[Any], groups: NDArray[Any], count: int) -> NDArray[Any]:
    codes, levels = pd.factorize(values, sort=True)
    cells, votes = np.unique(groups.astype(np.int64) * len(levels) + codes, return_counts=True)
    owner, level = np.divmod(cells[np.argsort(-votes, kind="stable")], max(len(levels), 1))
    owner, first = np.unique(owner, return_index=True)
    rows = np.full(count, -1)
    rows[owner] = level[first]
    return take(levels, rows)


def _circular_mean(
    values: NDArray[Any], groups: NDArray[Any], count: int, turn: float
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The direction of the sum of unit vectors, from 0 to a full turn; NaN where they cancel."""
    # A GIS gives flat ground the aspect -1, which is kept only where all is flat.
    flat = (values == -1) & (turn == 360) & ~((values < -1) & (values >= -turn)).any()
    known = ~flat & (np.abs(values) <= turn * (1 + 1e-6))
    angles = values[known] * (2 * math.pi / turn)
    east, north = (np.bincount(groups[known], part(angles), count) for part in (np.sin, np.cos))
    sizes, flats = (np.bincount(groups[each], minlength=count) for each in (known, flat))
    mean = (np.arctan2(east, north) * (turn / (2 * math.pi)) % turn).round(10)
    mean = np.where(np.hypot(east, north) > 1e-9 * sizes, np.where(mean < turn, mean, 0), np.nan)
    return np.where((sizes == 0) & (flats > 0), -1, mean), np.where(sizes, sizes, flats)


def warn_if_classes(column: Column, values: NDArray[Any], means: NDArray[Any]) -> None:
    """Warn where `means` fall between a few whole `values` that nothing shows to be amounts.

    Counts run on from zero, and doses are round numbers.
    """
    is_amount = _units(column) or _AMOUNT & {*name_words(column.name)}
    if "summary" in column.attrs or is_amount or values.dtype.kind not in "iuf":
        return
    levels = np.sort(pd.unique(values[np.isfinite(values)]))
    if not 2 <= len(levels) <= min(_FEW, values.size / 10) or (levels % 1).any():
        return
    counted = levels[0] == 0 and levels[1] == 1
    amounts = counted or not (levels % 5).any() or levels[0] < 0 or levels[-1] > 255
    if not amounts and not np.isin(means[np.isfinite(means)], levels).all():
        own = column.attrs.get("joined_from", column.name)
        warn(
            notices.warning(
                "column.classes_averaged", column=column.name, levels=levels.astype(int), source=own
            )
        )
