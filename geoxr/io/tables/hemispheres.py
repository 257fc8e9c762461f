"""Degrees whose hemisphere is in a column of its own, as a GPS logs them: 4810.0540,N."""

import numpy as np

from geoxr.intake.cells.headers import Axis, coordinate_axis
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.coordinates.hemisphere import sign_of_o

_LETTERS = {Axis("x", "degrees"): "ELWO", Axis("y", "degrees"): "NS"}


def with_hemispheres(table: Table) -> Table:
    """Sign a longitude and a latitude by the column of letters that follows each."""
    found: dict[str, tuple[Column, Column]] = {}
    for column, letters in zip(table.columns, table.columns[1:], strict=False):
        role = coordinate_axis(column.header)
        if role in _LETTERS and letters.is_text and not column.is_text:
            known = {"", *_LETTERS[role]}
            if known.issuperset(map(str.upper, set(letters.values))):
                found[role.axis] = column, letters
    if len(found) < 2:
        return table
    sizes = {axis: np.abs(column.values) for axis, (column, _) in found.items()}
    usual = {
        axis: np.median(size[size > 0]) if (size > 0).any() else 0 for axis, size in sizes.items()
    }
    # NMEA writes degrees and minutes as one number, ddmm.mmmm.
    packed = usual["x"] > 360 or usual["y"] > 90
    if packed and any((size > 18_000).any() or (size % 100 >= 60).any() for size in sizes.values()):
        return table
    # The latitude comes first, since it helps to tell what O means.
    for axis in "yx":
        column, letters = found[axis]
        size = sizes[axis] // 100 + sizes[axis] % 100 / 60 if packed else sizes[axis]
        sides = np.char.upper(letters.values.astype(str))
        negative, marked = np.isin(sides, ["S", "W"]), (sides == "O") & ~(column.values < 0)
        if sign_of_o(letters.name, size[marked], found["y"][0].values[marked], set(sides)) < 0:
            negative |= marked
        column.values = np.where(negative | (column.values < 0), -size, size)
    return table
