"""The units of a yield log, and the crops whose grain it weighs."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from geoxr.intake.cells.headers import fold, words_of

POUND, ACRE, HECTARE = 0.45359237, 4046.8564224, 1e4


class Unit(NamedTuple):
    """Its size in metres, seconds and kilograms, or in bushels, and its spellings once folded."""

    size: float
    spellings: str


_TONNE = "(t|tn|mt|mg|tonnes?|tons?|toneladas?)"
_HA, _AC = "(per|1)?(ha|hectares?)1?", "(per|1)?(a|ac|acres?)1?"
LENGTHS = {
    "m": Unit(1.0, "m|meters?|metres?|metros?"),
    "ft": Unit(0.3048, "f|ft|feet|foot"),
    "in": Unit(0.0254, "i|in|inch|inches"),
    "cm": Unit(0.01, "cm"),
    "mm": Unit(0.001, "mm"),
}
TIMES = {
    "s": Unit(1.0, "s|secs?|seconds?"),
    "ms": Unit(0.001, "ms|milliseconds?"),
    "day": Unit(86_400.0, "d|days?"),
}
SPEEDS = {
    "m/s": Unit(1.0, "m1?s(ec)?1?|mps"),
    "km/h": Unit(1 / 3.6, "km1?(h|hr)?1?|kph"),
    "mph": Unit(0.44704, "mph?|mi1?hr?1?"),
}
FLOWS = {
    "kg/s": Unit(1.0, "kg1?s(ec)?1?"),
    "lb/s": Unit(POUND, "lbs?1?s(ec)?1?"),
    "t/h": Unit(1 / 3.6, f"{_TONNE}1?hr?1?"),
    "kg/h": Unit(1 / 3600, "kg1?hr?1?"),
}
YIELDS = {
    "t/ha": Unit(1000 / HECTARE, _TONNE + _HA),
    "kg/ha": Unit(1 / HECTARE, f"kg{_HA}"),
    "dt/ha": Unit(100 / HECTARE, f"(dt|qq?){_HA}"),
    "sc/ha": Unit(60 / HECTARE, f"(scs?|sac[ao]s){_HA}"),
    "bu/ac": Unit(1 / ACRE, f"(bu|bushels?){_AC}|bpa"),
    "lb/ac": Unit(POUND / ACRE, f"lbs?{_AC}"),
    "ton/ac": Unit(2000 * POUND / ACRE, f"tons?{_AC}"),
}
BY_VOLUME = "bu/ac"


def unit_named(text: str, units: dict[str, Unit]) -> str | None:
    """The symbol of the unit that a text spells.

    >>> unit_named("tonne/ha", YIELDS), unit_named("lb1ac-1", YIELDS), unit_named("bags", YIELDS)
    ('t/ha', 'lb/ac', None)
    """
    return next((key for key, u in units.items() if re.fullmatch(u.spellings, fold(text))), None)


@dataclass(frozen=True)
class Crop:
    """A grain's usual standard `moisture` in the United States, and the `pounds` in its bushel."""

    name: str
    moisture: float
    pounds: float | None
    spellings: str


CROPS = (
    Crop("maize", 15.5, 56, "corn|maize|mais|maiz|milho"),
    Crop("soybean", 13.0, 60, "soy|soya|soja|soya?beans?"),
    Crop("wheat", 13.5, 60, "wheat|durum|trigo|ble|(winter|sommer)?weizen"),
    Crop("barley", 14.5, 48, "barley|cevada|cebada|orge|(winter|sommer)?gerste"),
    Crop("oats", 14.0, 32, "oats?|aveia|avena|avoine|hafer"),
    Crop("rye", 14.0, 56, "rye|centeio|centeno|seigle|roggen"),
    Crop("sorghum", 14.0, 56, "sorghum|milo|sorgo|sorgho"),
    Crop("canola", 8.5, 50, "canola|rape|rapeseed|colza|raps"),
    Crop("sunflower", 10.0, None, "sunflowers?|girassol|girasol|tournesol"),
)
# These are not harvested as the dry grain that the standards are for.
_NOT_GRAIN = re.compile("silage|silagem|silaje|ensilage|forage|hay|sweet|pop|earlage")


def crop_named(text: str) -> Crop | None:
    """The one crop that a text names.

    >>> crop_named("Wheat (Hard Red Spring)").name, crop_named("Corn silage")
    ('wheat', None)
    """
    words = words_of(text)
    found = [crop for crop in CROPS if any(re.fullmatch(crop.spellings, word) for word in words)]
    return found[0] if len(found) == 1 and not any(map(_NOT_GRAIN.fullmatch, words)) else None
