"""What each column is for, from its name and from the pattern of its values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.inspection.overview import columns, limited, present
from geoxr.intake import counts
from geoxr.intake.cells.table import absent
from geoxr.intake.cells.values import NO_NUMBER, is_number, stray_cells
from geoxr.intake.column_names import Role, named_role
from geoxr.io.read_options import undeclared_code
from geoxr.notices import Notice

# A trial has no more rates than this, and a measurement has more values.
MOST_RATES = 12
# Levels count as equally replicated while the rarest has this share of the commonest's rows.
_EVEN = 0.45
# The share of rows with one value, not the lowest, beyond which someone chose that value.
_HEAPED = 1 / 3
# Fewer rows may fall in order, or in clusters, by chance.
_FEWEST_ROWS = 20


@dataclass(frozen=True, eq=False)
class Column:
    """A column with all its labels in one line.

    `numbers` is NaN, and `levels` is −1, where there is no value. `strays` are the cells that must
    be declared missing to leave only numbers, and `lost` counts the rows that hold such words.
    `is_text` says that a formula takes it for a factor without C().
    `is_flag` says that it holds true and false.
    """

    name: str
    role: Role
    numbers: Floats
    levels: Integers
    is_text: bool
    strays: list[str]
    lost: int
    units: str | None = None
    has_limits: bool = False
    is_flag: bool = False

    @property
    def known(self) -> Floats:
        return self.numbers[np.isfinite(self.numbers)]

    @property
    def sizes(self) -> Integers:
        """The rows of each level."""
        return np.bincount(self.levels[self.levels >= 0])

    @property
    def is_count(self) -> bool:
        return counts.is_whole(self.known)

    @property
    def is_outcome(self) -> bool:
        """Whether it holds 0 and 1, or two named levels."""
        two_levels = (self.is_text or self.is_flag) and len(self.sizes) == 2
        return two_levels or counts.is_binary(self.known)


def flat(ds: xr.Dataset, variable: xr.Variable) -> NDArray[Any]:
    """A variable's value at each site of each label."""
    sizes = {dim: ds.sizes[dim] for each in columns(ds).values() for dim in each.dims}
    sizes = {dim: size for dim, size in sizes.items() if dim != "site"} | {"site": ds.sizes["site"]}
    whole = xr.DataArray(variable).expand_dims(
        {d: n for d, n in sizes.items() if d not in variable.dims}
    )
    return whole.transpose(*sizes).to_numpy().ravel()


def read_roles(ds: xr.Dataset) -> dict[str, Column]:
    """Each measurement of a campaign, with its role."""
    points = np.column_stack([flat(ds, ds[axis].variable) for axis in "xy"])
    censored = limited(ds)
    found = {
        name: replace(
            _read(name, flat(ds, each)),
            units=each.attrs.get("units"),
            has_limits=name in censored,
            is_flag=each.dtype.kind == "b",
        )
        for name, each in columns(ds).items()
    }
    found = {name: replace(each, role=_role(each, points)) for name, each in found.items()}
    for name, variable in columns(ds).items():
        # `join` counts the points that went into each mean.
        if "radius" in variable.attrs and variable.dtype.kind == "i":
            found[name] = replace(found[name], role=Role.RECORD)
    blocks = [each for each in found.values() if each.role is Role.BLOCK]
    for name, each in found.items():
        if named_role(name) is not None or each.role in (Role.DOSE, Role.RECORD):
            continue
        if any(_in_every_block(each, block) for block in blocks):
            found[name] = replace(each, role=Role.TREATMENT)
        elif any(is_total_of(each, other) for other in found.values()):
            found[name] = replace(each, role=Role.EXPOSURE)
    return found


def guesses(found: list[Column]) -> list[Notice]:
    """A sentence on what each column was taken for."""
    return [
        notices.note("suggest.role", column=each.name, role=each.role.name.lower())
        for each in found
    ]


def _read(name: str, values: NDArray[Any]) -> Column:
    levels, distinct = pd.factorize(pd.Series(values).mask(absent(values)))
    is_text, strays, lost = values.dtype.kind in "OU", list[str](), 0
    numbers = np.full(len(values), np.nan)
    if is_text:
        cells = pd.Series(values).astype(str)
        strays = stray_cells(map(str, present(values)))
        if strays or all(map(is_number, set(cells[levels >= 0]) - NO_NUMBER)):
            is_text, lost = False, int(cells.isin(strays).sum())
        if strays:
            numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)
    elif values.dtype.kind in "iuf" and len(distinct):
        numbers = values.astype(np.float64)
    if np.isfinite(numbers).any() and (code := undeclared_code(numbers[np.isfinite(numbers)])):
        numbers, strays = np.where(numbers == np.nanmin(numbers), np.nan, numbers), [*strays, code]
    return Column(name, Role.UNCLEAR, numbers, levels, is_text, strays, lost)


def _role(column: Column, points: Floats) -> Role:
    named, known = named_role(column.name), column.known
    if named not in (None, Role.HARVEST, Role.MEASUREMENT):
        assert named is not None
        return named
    if column.is_outcome:
        return Role.MEASUREMENT if counts.names_outcome(column.name) else Role.UNCLEAR
    distinct, sizes = np.unique(known, return_counts=True)
    if distinct.size < 2:
        return Role.UNCLEAR
    if named is not None:
        return named
    if _counts_rows(column) or _is_coordinate(column.numbers, points):
        return Role.RECORD
    if column.has_limits or counts.are_small_counts(column.name, column.units, known):
        return Role.MEASUREMENT
    steps = np.diff(distinct)
    even = sizes.min() >= max(_EVEN * sizes.max(), 2)
    if even and column.is_count and (steps == 1).all():
        # Numbered entries, with or without named checks, or else classes.
        return Role.TREATMENT if column.strays and distinct.size > 5 else Role.UNCLEAR
    if distinct.size <= MOST_RATES and sizes.mean() >= 2:
        planned = distinct[0] == 0 or np.median(steps) > 1 or not np.ptp(sizes)
        if even and planned and distinct.size > 2:
            return Role.DOSE
        # Counts, and readings with few digits, take neighbouring values with a single peak.
        rises = np.diff(sizes) > 2.5 * np.sqrt(sizes[1:] + sizes[:-1])
        if distinct.size < 6 or rises[sizes.argmax() :].any() or np.median(steps) > 1:
            return Role.UNCLEAR
    if _is_clustered(known):
        return Role.UNCLEAR
    heaped = sizes[1:].max() > _HEAPED * known.size
    return Role.UNCLEAR if heaped and (known % 5 == 0).all() else Role.MEASUREMENT


def _counts_rows(column: Column) -> bool:
    """Whether the values are a counter or a clock. A file sorted by a measurement is neither."""
    steps = np.diff(column.known)
    if column.is_count and (np.diff(np.sort(column.known)) == 1).all():
        return True
    if steps.size < _FEWEST_ROWS or not (column.is_count and steps.any()):
        return False
    usual = np.median(steps[steps != 0])
    regular = np.isclose(steps[steps != 0], usual, rtol=0.01).mean() > 0.8
    return bool(regular and np.count_nonzero(steps) > MOST_RATES)


def _is_coordinate(numbers: Floats, points: Floats) -> bool:
    """Whether the values are a plane over the field, as a second pair of coordinates is."""
    rows = np.isfinite(numbers) & np.isfinite(points).all(axis=1)
    if rows.sum() < _FEWEST_ROWS:
        return False
    centred, values = points[rows] - points[rows].mean(axis=0), numbers[rows] - numbers[rows].mean()
    left = values - centred @ np.linalg.lstsq(centred, values)[0]
    return bool(left @ left < 1e-5 * (values @ values))


def _is_clustered(known: Floats) -> bool:
    """Whether the values keep close to three or more settings, as an applicator's log does."""
    if known.size < _FEWEST_ROWS:
        return False
    ordered = np.quantile(known, np.linspace(0.02, 0.98, min(known.size // 2, 49)), method="lower")
    # A gap is wide, and has close values on both sides, which a long tail has not.
    windows = np.lib.stride_tricks.sliding_window_view(np.diff(ordered), 7)
    beside = np.maximum(np.median(windows[:, :3], axis=1), np.median(windows[:, 4:], axis=1))
    gaps = windows[:, 3] > np.maximum(0.1 * np.ptp(ordered), 5 * beside)
    return bool(gaps.sum() >= 2 and np.unique(ordered).size > MOST_RATES)


def _in_every_block(column: Column, block: Column) -> bool:
    """Whether each block has the same levels, equally often but for a few lost plots."""
    rows = (column.levels >= 0) & (block.levels >= 0)
    shape = len(block.sizes), len(column.sizes)
    if min(shape) < 2 or shape[0] * shape[1] > 1.1 * rows.sum():
        return False
    table = np.zeros(shape)
    np.add.at(table, (block.levels[rows], column.levels[rows]), 1)
    usual = np.median(table, axis=0)
    return bool(usual.min() >= 1 and np.abs(table - usual).sum() <= 0.05 * rows.sum())


def is_total_of(total: Column, part: Column) -> bool:
    """Whether `part` counts cases among `total`: never more, and at times all unless named."""
    if total is part or not (total.is_count and part.is_count and total.known.min() > 0):
        return False
    spare = total.numbers - part.numbers
    varied = np.unique(part.known).size > 3 and part.role in (Role.MEASUREMENT, Role.UNCLEAR)
    reached = total.name == "n" or total.role is Role.EXPOSURE or (spare == 0).sum() > 1
    return bool(varied and reached and not (spare < 0).any() and (spare > 0).any())
