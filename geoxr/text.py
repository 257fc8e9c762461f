"""Numbers and lists as people read them."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

_SQUARED = r"\^2$|(?<=\bm)2$"
# The ends of a span differ by so many steps of their last digit, which rounding hardly moves.
_CLEAR_STEPS = 5


class Numeral(str):
    """Text whose points and commas are those of English numbers, for a wording to replace."""

    __slots__ = ()


def number(value: Any, digits: int = 4) -> str:
    """A number to a few significant digits, and NaN as nothing.

    >>> [number(v) for v in (0.0123456, 2.5, 9.99999, 12345.6, 7, 1.5e-9, float("nan"))]
    ['0.01235', '2.500', '10.00', '12,346', '7', '1.500e-09', '']
    """
    if isinstance(value, str | bool):
        return value if isinstance(value, str) else "yes" * value
    if isinstance(value, int) or value == 0:
        return Numeral(f"{int(value):,}")
    value = float(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if not 1e-4 <= abs(value) < 1e9:
        return Numeral(f"{value:.{digits - 1}e}")
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return Numeral(f"{value:,.{max(digits - 1 - exponent, 0)}f}")


def decimals(places: int) -> Callable[[Any], str]:
    return lambda value: "" if math.isnan(value) else Numeral(f"{value:z,.{places}f}")


def as_measured(values: Iterable[float], digits: int) -> Callable[[Any], str]:
    """A format for a column of data: the decimals that it was given with, up to so many digits.

    >>> as_measured([2.4, 43.0], 6)(43.0), as_measured([-3.82816231], 6)(-3.82816231)
    ('43.0', '-3.82816')
    """
    shown = [f"{value:.{digits}g}" for value in values]
    if any("e" in text for text in shown):
        return lambda value: Numeral(f"{value:.{digits}g}")
    whole = max((len(text.lstrip("-0").partition(".")[0]) for text in shown), default=0)
    places = max((len(text.partition(".")[2]) for text in shown), default=0)
    return lambda value: Numeral(f"{value:.{min(places, digits - whole)}f}")


def pvalue(value: float) -> str:
    return Numeral("<0.001") if value < 0.001 else decimals(3)(value)


def percent(share: float) -> str:
    """A share in whole percent, which is 0% or 100% only if it is exactly so."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def unit(units: object) -> str:
    """Units as people write them. CF's "1" means that there are none."""
    if units is None or str(units) == "1":
        return ""
    return re.sub(_SQUARED, "²", str(units)).replace("US_survey_foot", "ft")


def rounded(value: float, digits: int = 2) -> str:
    """So many significant digits, but all those before the point, and no zeros after the last.

    >>> [rounded(value) for value in (0.04, 7.26, 103.4, 12345.6)]
    ['0.04', '7.3', '103', '12,346']
    """
    if not value or not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def told_apart(limits: Iterable[float]) -> list[str]:
    """Numbers with three digits, or as many as show how far apart they are.

    >>> told_apart([193.4, 193.6]), told_apart([193.42, 194.4]), told_apart([193, 194])
    (['193.4', '193.6'], ['193.4', '194.4'], ['193', '194'])
    """
    values = [float(limit) for limit in limits]
    distinct = sorted({float(f"{value:.7g}") for value in values if math.isfinite(value)})

    def is_clear(low: float, high: float, digits: int) -> bool:
        last = 10.0 ** (math.floor(math.log10(max(-low, high))) + 1 - digits)
        exact = all(float(f"{end:.{digits}g}") == end for end in (low, high))
        return exact or high - low >= _CLEAR_STEPS * last

    pairs = list(itertools.pairwise(distinct))
    digits = next(d for d in range(3, 8) if all(is_clear(*pair, d) for pair in pairs))
    return [number(value, digits) for value in values]
