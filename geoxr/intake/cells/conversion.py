"""Converting between the units that field data come in."""

import math
import re
import unicodedata
from collections import Counter
from typing import Any, NamedTuple

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.notices import Notice

FOOT = 0.3048


class _Unit(NamedTuple):
    """A value times `size`, plus `zero`, is in the base units, which have these `powers`."""

    size: float
    powers: dict[str, int]
    zero: float = 0.0


# Headers hold what no general library of units reads rightly, such as cmolc/dm3, t/ha and graus.
_SIZES: list[tuple[dict[str, int], dict[str, float]]] = [
    (
        {"length": 1},
        {
            "m metre meter metro masl": 1,
            "km kilometre kilometer": 1e3,
            "dm": 0.1,
            "cm centimetre centimeter": 1e-2,
            "mm millimetre millimeter": 1e-3,
            "ft foot feet": FOOT,
            "usft": 1200 / 3937,
            "in inch inches": 0.0254,
            "yd yard": 0.9144,
            "mi mile": 1609.344,
        },
    ),
    ({"length": 2}, {"ha hectare": 1e4, "ac acre": 4046.8564224}),
    (
        {"length": 3},
        {
            "GL Gl gigalitre gigaliter": 1e6,
            "ML Ml megalitre megaliter": 1e3,
            "kl": 1,
            "hl": 0.1,
            "l litre liter litro": 1e-3,
            "dl": 1e-4,
            "cl": 1e-5,
            "ml": 1e-6,
            "ul μl": 1e-9,
        },
    ),
    (
        {"mass": 1},
        {
            "Gg": 1e6,
            "t tonne Mg": 1e3,
            "dt": 100,
            "kg": 1,
            "dag": 1e-2,
            "g": 1e-3,
            "mg": 1e-6,
            "ug μg": 1e-9,
            "lb": 0.45359237,
        },
    ),
    # A bushel's weight depends on the crop.
    ({"bushel": 1}, {"bu bushel": 1}),
    ({}, {"% percent pct": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9, "fraction": 1}),
    ({"charge": 1}, {"cmolc cmol": 1e-2, "mmolc mmol meq": 1e-3}),
    ({"conductance": 1}, {"S": 1, "dS ds": 0.1, "mS": 1e-3, "uS μS": 1e-6}),
    (
        {"pressure": 1},
        {"mPa": 1e-3, "pa": 1, "hpa": 100, "kpa": 1e3, "mpa": 1e6, "bar": 1e5, "psi": 6894.757},
    ),
    ({"angle": 1}, {"° deg degree grau grado": 1, "rad radian": 180 / math.pi}),
]
_UNITS = {
    word: _Unit(size, powers)
    for powers, sizes in _SIZES
    for words, size in sizes.items()
    for word in words.split()
}
_TEMPERATURES = {
    word: _Unit(size, {"temperature": 1}, zero)
    for words, size, zero in [
        ("k kelvin", 1, 0),
        ("c celsius", 1, 273.15),
        ("f fahrenheit", 5 / 9, 459.67 * 5 / 9),
    ]
    for word in words.split()
}
_US_FEET = re.compile(
    r"(?:us[ _-]?(?:survey[ _]?)?|survey[ _]?)(?:foot|feet|ft)|(?:foot|feet|ft)[ _]?\(?us\)?",
    re.IGNORECASE,
)
# M is mega and m is milli, but not in a header that is in capitals or starts with one. No content
# is in tonnes to the kilogram or the litre, so there M is milli.
_CONTENT = re.compile(
    r"^M(?=(?i:[gl] ?(?:[/.] ?(?:100 ?)?(?:kg|g|l|ml|dm\^?3)$|(?:kg|g|l|dm)\^?-)))"
)
# Elsewhere capitals leave it open. Nor is mM, which is millimolar, a length.
_UNCLEAR = re.compile(r"\bMG\b|^ML ?/ ?[A-Z]{2}|\bmM\b")
_DEGREES_OF = re.compile(r"^(?:°|deg(?:ree)?s?)[ _]?")
_FACTOR = re.compile(r" ?(/|per )? ?(\d+(?:\.\d+)?)? ?([^\W\d]+|[%‰°])(?:\^|\*\*)?(-?\d)?[.*·]?")


def conversion(source: object, target: object) -> tuple[float, float] | None:
    """The factor and then the shift from one unit to another, if both are known and of one kind.

    >>> conversion("kg ha-1", "t/ha"), conversion("ft", "m"), conversion("ft", "kg")
    ((0.001, 0.0), (0.3048, 0.0), None)
    """
    given, wanted = _parse(source), _parse(target)
    if given is None or wanted is None or given.powers != wanted.powers:
        return None
    # Without the rounding, two spellings of one unit could differ in the last bit.
    return float(f"{given.size / wanted.size:.15g}"), (given.zero - wanted.zero) / wanted.size


def converted(values: Any, source: object, target: object, what: Notice) -> Any:
    """Values in the `target` units. They are kept as they are if either side states none.

    Units of different kinds are refused, and unknown ones that are spelt differently get a warning.
    """
    if not source or not target or _spelling(source) == _spelling(target):
        return values
    if (step := conversion(source, target)) is not None:
        return values if step == (1, 0) else values * step[0] + step[1]
    units = {"what": what, "source": str(source), "target": str(target)}
    if _parse(source) and _parse(target):
        raise refusal("column.other_kind_of_units", **units)
    warn(notices.warning("column.unknown_units", **units))
    return values


def metres(units: object) -> float | None:
    """The metres in a unit, or None if it is no known length."""
    step = conversion(units, "m")
    return step and step[0]


def length_factor(given: float, wanted: float) -> float:
    """The factor between two units of coordinates, each given in metres.

    A plain foot is whichever foot the other is. Those of surveyors differ from it in the sixth
    digit, which is metres at the size of a map's coordinates.
    """
    return 1.0 if abs(given / wanted - 1) < (1e-4 if given == FOOT else 1e-9) else given / wanted


def _spelling(units: object) -> str:
    text = str(units)
    return text if _parse(text) or _UNCLEAR.search(text) else "".join(text.casefold().split())


def _parse(units: object) -> _Unit | None:
    text = unicodedata.normalize("NFKC", str(units or "").replace("º", "°")).replace("−", "-")
    text = _US_FEET.sub("usft", " ".join(text.split()))
    if temperature := _TEMPERATURES.get(_DEGREES_OF.sub("", text.lower())):
        return temperature
    if _UNCLEAR.search(text := _CONTENT.sub("m", text)):
        return None
    if text == "1":
        return _Unit(1, {})
    size, powers, at = 1.0, Counter[str](), 0
    while at < len(text) < 60 and (match := _FACTOR.match(text, at)):
        divides, count, word, exponent = match.groups()
        forms = (word, word.lower(), word.lower().removesuffix("s") if len(word) > 2 else word)
        unit = next((_UNITS[form] for form in forms if form in _UNITS), None)
        if unit is None or not float(count or 1):
            return None
        sign = -1 if divides else 1
        power = sign * int(exponent or 1)
        size *= float(count or 1) ** math.copysign(1, power) * unit.size**power
        powers.update({base: power * own for base, own in unit.powers.items()})
        at = match.end()
    if not text or at < len(text):
        return None
    return _Unit(size, {base: power for base, power in powers.items() if power})
