"""The names and units that results take from the campaign."""

from dataclasses import dataclass
from typing import Self

import xarray as xr

from geoxr.formula.expression import Expression
from geoxr.intake.cells.headers import length_units
from geoxr.intake.columns import find_column
from geoxr.notices.names import name_in

_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "US_survey_foot": 1200 / 3937}


@dataclass(frozen=True)
class Quantity:
    """What a response is called. A transformed one has no units of its own."""

    name: str
    units: str | None

    @classmethod
    def of(cls, ds: xr.Dataset, expression: Expression) -> Self:
        if expression.column is None:
            return cls(expression.label, None)
        variable = find_column(ds, expression.column)
        attrs = ds[variable].attrs
        units = str(attrs.get("units", ""))
        return cls(name_in(attrs, variable), None if units in ("", "1") else units)

    @property
    def squared(self) -> str | None:
        return self.units and (f"{self.units}^2" if self.units.isalpha() else f"({self.units})^2")


def length_unit(ds: xr.Dataset) -> str | None:
    """The unit of the coordinates, if it is known."""
    return str(ds["x"].attrs.get("units", "")) or None


def area_unit(ds: xr.Dataset) -> tuple[float, str | None]:
    """The factor from squared coordinates to the unit of areas, and that unit."""
    unit = length_unit(ds)
    metres = _METRES.get(length_units(unit) or unit or "")
    return (1.0, unit and f"{unit}^2") if metres is None else (metres**2 / 1e4, "ha")
