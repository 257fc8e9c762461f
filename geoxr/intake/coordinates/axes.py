"""Which two columns of a table are the coordinates, and their values."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.cells.conversion import length_factor, metres
from geoxr.intake.cells.headers import (
    Axis,
    coordinate_axis,
    fold,
    hemisphere_of,
    plot_axes,
    split_units,
)
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.cells.values import NO_NUMBER, angle, is_number
from geoxr.intake.coordinates.crs import Floats, unbroken
from geoxr.intake.coordinates.hemisphere import sign_of_o
from geoxr.notices import Notice

_CF_AXES = {
    "longitude": Axis("x", "degrees"),
    "latitude": Axis("y", "degrees"),
    "projection_x_coordinate": Axis("x", "xy"),
    "projection_y_coordinate": Axis("y", "xy"),
}
# Far past any map, and short of the codes such as -3.4e38 that a GIS writes for no data.
_VAST = 1e30
_DEGREES = {"degreeseast", "degreeeast", "degrees", "degree", "deg", "graus", "grados"}
_UNIT_SUFFIX = re.compile(r"[\W_](k?m|met(?:er|re|ro)s|(?:us)?(?:ft|feet)(?:us)?)$", re.IGNORECASE)


@dataclass
class Axes:
    """Coordinates as the table gives them. `columns` is empty when they are its geometry."""

    x: Floats
    y: Floats
    columns: tuple[Column, ...] = ()
    named_degrees: bool = False

    @property
    def title(self) -> Notice:
        """The subject of a sentence about them."""
        return notices.phrase(
            "coordinates.title", columns=[repr(c.name) for c in self.columns] or None
        )

    @property
    def located(self) -> Floats:
        """The points that have both coordinates, one in each row."""
        known = ~(np.isnan(self.x) | np.isnan(self.y))
        return np.array([self.x[known], self.y[known]]).T

    @property
    def lengths(self) -> list[str | None]:
        """The unit of length that each coordinate states. One that states none has the other's."""
        stated = [stated_length(c.header, c.attrs.get("units")) for c in self.columns]
        return [stated[0] or stated[1], stated[1] or stated[0]] if stated else [None, None]

    def in_unit(self, size: float | None) -> Self:
        """The coordinates in a unit of `size` metres, if that and their own are known."""
        x, y = (
            values * length_factor(own, size) if size and (own := metres(units)) else values
            for values, units in zip((self.x, self.y), self.lengths, strict=True)
        )
        return replace(self, x=x, y=y)


def stated_length(header: str, units: object = None) -> str | None:
    """A coordinate's unit of length, from its attribute or else its header.

    >>> stated_length("Easting (ft)"), stated_length("x_km"), stated_length("X (UTM)")
    ('ft', 'km', None)
    """
    suffix = _UNIT_SUFFIX.search(header)
    found = units or split_units(header)[1] or (suffix and suffix[1])
    return str(found) if metres(found) else None


def read_axes(
    table: Table, x: object = None, y: object = None, *, remedy: Notice | None = None
) -> Axes:
    """The coordinates that the user named, or else the table's geometry or usual names.

    `remedy` replaces the advice to pass x= and y=, for a caller that takes no such options.
    """
    if table.points is not None and x is None and y is None:
        if table.areas is not None and len(table.areas) == 1:
            raise refusal("coordinates.one_polygon")
        axes = Axes(*table.points)
    else:
        pair = _choose(table, x, y, remedy)
        if pair[0] is pair[1]:
            raise refusal("coordinates.same_column", column=pair[0].name)
        roles = tuple(map(_role, pair))
        if roles == (Axis("y", "degrees"), Axis("x", "degrees")):
            raise refusal("coordinates.latitude_as_x", pair=_pair(pair[1].name, pair[0].name))
        north = _signed(table, pair[1])
        east = _with_o_settled(pair[0], _signed(table, pair[0]), north)
        axes = Axes(east, north, pair, _in_degrees(pair))
    for position, values in enumerate((axes.x, axes.y)):
        if (vast := np.abs(values) > _VAST).any():
            at = int(vast.argmax())
            name = axes.columns[position].name if axes.columns else "xy"[position]
            raise refusal(
                "coordinates.infinite" if np.isinf(values[at]) else "coordinates.vast",
                column=name,
                value=values[at],
                row=table.row(at),
            )
    if (np.isnan(axes.x) | np.isnan(axes.y)).all():
        raise refusal("coordinates.none_located", title=axes.title)
    return axes


def read_site_axes(table: Table, x: object, y: object) -> Axes:
    """A campaign's coordinates, for want of which a trial's column and row stand in."""
    roles = {role for column in table.columns if (role := _role(column))}
    paired = len({role.kind for role in roles}) < len(roles)
    plots = plot_axes(column.name for column in table.columns if not column.is_text)
    if paired or not plots or table.points is not None or x is not None or y is not None:
        return read_axes(table, x, y)
    warn(notices.warning("coordinates.rows_and_columns", **plots, pair=_pair(**plots)))
    return read_axes(table, plots["x"], plots["y"])


def _pair(x: str, y: str) -> Notice:
    return notices.phrase("coordinates.pair", x=x, y=y)


def _role(column: Column) -> Axis | None:
    return _CF_AXES.get(str(column.attrs.get("standard_name"))) or coordinate_axis(column.header)


def _in_degrees(pair: tuple[Column, Column]) -> bool:
    role, units = _role(pair[0]), str(pair[0].units or "")
    if metres(units):
        return False
    if units in ("°", "º") or fold(units) in _DEGREES or pair[0].is_text:
        return not pair[0].is_text or not all(map(is_number, filter(None, pair[0].values)))
    return role is not None and role.kind == "degrees"


def _choose(table: Table, x: object, y: object, remedy: Notice | None) -> tuple[Column, Column]:
    given = {
        axis: table.column(name, axis) for axis, name in [("x", x), ("y", y)] if name is not None
    }
    if len(given) == 2:
        return given["x"], given["y"]
    roles = {column: role for column in table.columns if (role := _role(column))}
    xs, ys = (
        [given[axis]] if axis in given else [c for c, role in roles.items() if role.axis == axis]
        for axis in "xy"
    )
    pairs = [(a, b) for a in xs for b in ys if _kind(a) == _kind(b)]
    # A bare E and N are coordinates only for want of others: N is also nitrogen.
    pairs = [pair for pair in pairs if _kind(pair[0]) != "initials"] or pairs
    # "east" beside "y" may be a coordinate beside a yield, so only the user can pair them.
    if given and not pairs:
        pairs = [(a, b) for a in xs for b in ys if "initials" not in (_kind(a), _kind(b))]
    if len(pairs) == 2:
        pairs = _without_restatement(table, pairs)
    if len(pairs) == 1:
        return pairs[0]
    if pairs:
        choices = [_pair(a.name, b.name) for a, b in pairs[:6]]
        remedy = remedy or notices.remedy("coordinates.choose_pair", pairs=choices)
        names = list(dict.fromkeys(column.name for pair in pairs for column in pair))
        raise refusal("coordinates.several_pairs", columns=names, remedy=remedy)
    remedy = remedy or notices.remedy("coordinates.name_pair")
    names = [column.name for column in table.columns]
    raise refusal("coordinates.no_pair", columns=names, remedy=remedy)


def _kind(column: Column) -> str | None:
    role = _role(column)
    return None if role is None else role.kind


def _without_restatement(
    table: Table, pairs: list[tuple[Column, Column]]
) -> list[tuple[Column, Column]]:
    """Of planar coordinates and degrees for the same places, keep the planar pair."""
    planar, degrees = sorted(pairs, key=_in_degrees)
    if _in_degrees(planar) or not _in_degrees(degrees):
        return pairs
    values = np.column_stack([_values(table, column) for column in (*planar, *degrees)])
    located = np.isfinite(values)
    if located[:, :2].all(axis=1).sum() < located[:, 2:].all(axis=1).sum():
        return pairs
    values = values[located.all(axis=1) & values[:, 2:].any(axis=1)]
    if len(values) > 3:
        values[:, 2] = unbroken(values[:, 2])
        values -= values.mean(axis=0)
        fitted = values[:, 2:] @ np.linalg.lstsq(values[:, 2:], values[:, :2])[0]
        if ((values[:, :2] - fitted).std(axis=0) > 0.1 * values[:, :2].std(axis=0)).any():
            return pairs
    return [planar]


def _signed(table: Table, column: Column) -> Floats:
    values = _values(table, column)
    # Under such a header, a value past 180 is a UTM coordinate.
    unsigned = bool(hemisphere_of(column.header)) & (values > 0) & (values <= 180)
    return np.where(unsigned, -values, values)


def _with_o_settled(column: Column, longitudes: Floats, latitudes: Floats) -> Floats:
    """The longitudes, with the sign that the letter O has here. It was read as west."""
    letters: set[str] = set()
    if column.is_text:
        cells = [str(cell).upper() for cell in column.values]
        own = [cell[:1] if cell[:1].isalpha() else cell[-1:] for cell in cells]
        marked = np.array(
            [a == "O" and "-" not in cell for a, cell in zip(own, cells, strict=True)]
        )
        letters = set(own)
    elif hemisphere_of(column.header) == "O":
        marked = (column.values > 0) & (longitudes < 0)
    else:
        return longitudes
    sign = sign_of_o(column.name, longitudes[marked], latitudes[marked], letters)
    return np.where(marked, sign * np.abs(longitudes), longitudes)


def _values(table: Table, column: Column) -> Floats:
    if column.values.dtype.kind in "iuf" and column.sides is None:
        return column.values.astype(np.float64)
    cells = [str(cell) for cell in (column.values if column.sides is None else column.cells)]
    if all(cell.isdecimal() or not cell for cell in cells):
        return np.array([cell or "nan" for cell in cells], dtype=np.float64)
    values = np.array([angle(cell) for cell in cells])
    unread = [at for at in np.flatnonzero(np.isnan(values)).tolist() if cells[at] not in NO_NUMBER]
    marked = [at for at, cell in enumerate(cells) if cell not in NO_NUMBER and not is_number(cell)]
    # One "12o" among plain numbers is a slip of the finger, not twelve degrees west.
    if not unread and 2 * len(marked) > np.isfinite(values).sum():
        return values
    at = next((at for at in unread if not is_number(cells[at])), (marked or unread or [0])[0])
    raise refusal("coordinates.not_a_number", column=column.name, cell=cells[at], row=table.row(at))
