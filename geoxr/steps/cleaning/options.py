"""The options of `clean`, checked."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from geoxr import arguments
from geoxr.core.harvest.cleaning import REASONS
from geoxr.errors import refusal
from geoxr.intake.harvest.columns import ROLES
from geoxr.intake.harvest.units import YIELDS, unit_named

# A reading without a yield cannot be kept, and the boundary has an option of its own.
FILTERS = tuple(name for name in REASONS if name not in ("missing", "boundary"))
_RANGES = ("speed", "moisture", "yield")
_SHARES = ("speed_change", "swath", "overlap")
_NUMBERS = ("pass_start", "pass_end", "outlier")
_LONGEST_DELAY = 120


@dataclass(frozen=True)
class CleanOptions:
    """`delay` is None to estimate it. `moisture` is "standard", a percentage, or None for wet."""

    crop: str | None
    delay: float | None
    moisture: float | str | None
    units: str
    filters: dict[str, Any]
    columns: dict[str, Any]

    @classmethod
    def checked(
        cls, crop: Any, delay: Any, moisture: Any, units: Any, filters: Any, columns: Any
    ) -> Self:
        delay, moisture = _number(delay), _number(moisture)
        if isinstance(delay, str):
            arguments.choice("delay", delay, ["estimate"])
            delay = None
        else:
            delay = arguments.number(
                "delay", delay or 0, -_LONGEST_DELAY, _LONGEST_DELAY, closed=True
            )
        if isinstance(moisture, str):
            word = arguments.choice("moisture", moisture, ["standard", "wet"])
            moisture = word if word == "standard" else None
        elif moisture is not None:
            moisture = arguments.number("moisture", moisture, 0, 99, closed=True)
            if 0 < moisture < 1:
                raise refusal("clean.moisture_as_share", percent=100 * moisture)
        units = unit_named(str(units), YIELDS) or arguments.choice("units", units, YIELDS)
        limits = {
            name: _limit(name, value)
            for key, value in _mapping("filters", filters).items()
            if value is not True and (name := arguments.choice("filters", key, FILTERS))
        }
        named = {
            arguments.choice("columns", role, ROLES): value
            for role, value in _mapping("columns", columns).items()
        }
        return cls(None if crop is None else str(crop), delay, moisture, units, limits, named)

    @property
    def stored(self) -> dict[str, Any]:
        named = {role: str(value) if value else None for role, value in self.columns.items()}
        delay = "estimate" if self.delay is None else self.delay
        return vars(self) | {"delay": delay, "columns": named}


def _mapping(option: str, value: Any) -> Mapping[Any, Any]:
    """A mapping, or the command's "name=value", in which "off" stands for False."""
    found: dict[Any, Any] = {}
    for item in [value] if isinstance(value, Mapping) else arguments.as_list(value or []):
        if isinstance(item, Mapping):
            found |= item
        elif isinstance(item, str) and "=" in item:
            name, text = (part.strip() for part in item.split("=", 1))
            found[name] = False if text.lower() == "off" else text
        else:
            example = "swath=30 ft" if option == "columns" else "overlap=off"
            raise refusal("clean.not_a_mapping", option=option, example=example)
    return found


def _number(value: Any) -> Any:
    """The number that a text spells, or else the value as it is."""
    with contextlib.suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value


def _limit(name: str, value: Any) -> Any:
    if value is False or value is None:
        return False
    if name in _SHARES:
        return arguments.number(name, _number(value), 0, 1, closed=True)
    if name in _NUMBERS:
        return arguments.number(name, _number(value), closed=name != "outlier")
    if name not in _RANGES:
        raise refusal("clean.no_limit", name=name)
    ends = list(
        map(_number, value.split(",") if isinstance(value, str) else arguments.as_list(value))
    )
    if len(ends) != 2:
        raise refusal("clean.needs_range", name=name)
    low = arguments.number(name, ends[0] or 0, closed=True)
    return low, math.inf if ends[1] in (None, "", math.inf) else arguments.number(
        name, ends[1], low
    )
