"""The units of a rate: an amount of a product for an area."""

import re
from dataclasses import dataclass
from typing import Self

from geoxr.intake.cells.conversion import conversion

_FORMS = (
    re.compile(r"(?P<amount>.+?) ?(?:/| per ) ?(?P<area>[^/]+)"),
    re.compile(r"(?P<amount>.+?)[ .·*]+(?P<area>\w+)\^?[-−⁻](?P<power>[12¹²])"),
)


@dataclass(frozen=True)
class RateUnits:
    """`amount` is the unit of a total, such as "t" or "seeds", and `hectares` that of the area."""

    amount: str
    hectares: float

    @classmethod
    def of(cls, text: object) -> Self | None:
        """None unless the text is something per a known area.

        >>> RateUnits.of("kg ha-1"), RateUnits.of("seeds/m2"), RateUnits.of("kg")
        (RateUnits(amount='kg', hectares=1.0), RateUnits(amount='seeds', hectares=0.0001), None)
        """
        if not isinstance(text, str) or len(text) > 60:
            return None
        for match in filter(None, (form.fullmatch(" ".join(text.split())) for form in _FORMS)):
            if step := conversion(match["area"] + match.groupdict().get("power", ""), "ha"):
                return cls(match["amount"], step[0])
        return None
