"""How laboratories write a result beyond their limit: ``<0.1``, ``>500``, ``<LD 0,1`` or ``ND``."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoxr.errors import refusal
from geoxr.intake.cells.headers import fold, split_units, tidy
from geoxr.intake.cells.values import FULL_WIDTH, NO_NUMBER, is_number, readings

DetectionLimit = float | str | Mapping[str, float] | Iterable[str] | None

# Limits of detection, quantification and reporting, in English, Portuguese and Spanish.
_LIMIT = r"(?:l\.?[dqcs]\.?(?:[mi]\.?)?|[lu]?l\.?o\.?[dqr]\.?|m?[drq]\.?l\.?|[pe]ql)"
_NOT_FOUND = (
    r"(?:n[./ ]?d\.?|n\.?q\.?|b\.?d\.?l\.?|bld|blo?q|(?:not|non|n[aã]o|no)[ -]?detect\w*|"
    r"undetected|below (?:the )?(?:detection(?: limit)?|lod|loq|dl))"
)
_BELOW, _ABOVE = "(?:<=?|=<|[≤≦⩽])", "(?:>=?|=>|[≥≧⩾])"
_NUMBER = r"(?P<number>[-−+]?[.,]?\d(?:[\d.,' ]*\d)?(?:e[-+]?\d+)?(?: ?%)?)"
_WITH_NUMBER = re.compile(
    rf"'?(?P<absent>{_NOT_FOUND} ?\(? ?)?(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE}))? ?"
    rf"(?:{_LIMIT} ?[(=:<]? ?)?{_NUMBER} ?\)?(?: ?\(?{_LIMIT}\)?)?\*?",
    re.IGNORECASE,
)
_WITHOUT_NUMBER = re.compile(rf"{_NOT_FOUND}|{_BELOW} ?{_LIMIT}?|lo[dq]", re.IGNORECASE)


def limit_in(cell: str) -> tuple[int, str] | None:
    """The side of the true value and the limit's text, if a cell states a limit.

    >>> limit_in("< 0,1"), limit_in("ND (<2)"), limit_in(">500"), limit_in("<LD"), limit_in("4")
    ((-1, '0,1'), (-1, '2'), (1, '500'), None, None)
    """
    match = _WITH_NUMBER.fullmatch(_plain(cell))
    if match is None or not is_number(match["number"].removesuffix("%").rstrip()):
        return None
    if match["above"]:
        return None if match["absent"] else (1, match["number"])
    # "ND1" and "ND 2" are as likely the names of lines.
    bracketed = "(" in (match["absent"] or "")
    return (-1, match["number"]) if match["below"] or bracketed else None


def is_non_detect(cell: str) -> bool:
    """Whether a cell says that a result is below a limit, but not what that is."""
    return _WITHOUT_NUMBER.fullmatch(_plain(cell)) is not None


def _plain(cell: str) -> str:
    return cell if cell.isascii() else " ".join(cell.translate(FULL_WIDTH).split())


def split_limits(
    cells: Sequence[str], *, non_detects: bool = False
) -> tuple[list[str], NDArray[np.int8]] | None:
    """The cells without their signs, and each one's side, if they are numbers and some limits.

    With `non_detects`, a cell such as ND is below a limit, and is left empty.
    """
    parts: dict[str, tuple[int, str]] = {}
    for cell in dict.fromkeys(cells):
        if cell in NO_NUMBER or is_number(cell.removesuffix("%").rstrip()):
            parts[cell] = 0, cell
        elif limit := (-1, "") if non_detects and is_non_detect(cell) else limit_in(cell):
            parts[cell] = limit
        else:
            return None
    sides = {side for cell, (side, _) in parts.items() if cell not in NO_NUMBER}
    # "<5" and ">5" with nothing between them are two classes.
    if sides <= {0} or sides == {-1, 1}:
        return None
    if any(text.endswith("%") for side, text in parts.values() if not side):
        parts = {
            cell: (side, f"{text.removesuffix('%')}%" if side and text else text)
            for cell, (side, text) in parts.items()
        }
    return [parts[cell][1] for cell in cells], np.array([parts[c][0] for c in cells], np.int8)


def limit_texts(values: NDArray[Any], sides: NDArray[np.int8]) -> NDArray[np.object_]:
    """Numbers and limits as cells that read back the same.

    >>> limit_texts(np.array([0.1, 2, np.nan]), np.array([-1, 0, 0])).tolist()
    ['<0.1', '2', '']
    """
    texts = [
        "" if math.isnan(value) else ("", ">", "<")[side] + repr(value).removesuffix(".0")
        for value, side in zip(values.ravel().tolist(), sides.ravel().tolist(), strict=True)
    ]
    return np.array(texts, dtype=object).reshape(values.shape)


@dataclass(frozen=True)
class GivenLimits:
    """The option `detection_limit`: a limit for each column that it names, and one for the rest."""

    named: dict[str, float]
    rest: float | None = None

    @classmethod
    def of(cls, given: Any) -> "GivenLimits":
        """From a number, a mapping, or texts such as "0.1" and "Cd=0.1"."""
        if isinstance(given, cls):
            return given
        if isinstance(given, Mapping):
            return cls({tidy(name): _limit(value) for name, value in given.items()})
        named, rest = {}, None
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        for item in [] if given is None else [given] if is_one else given:
            name, _, value = item.rpartition("=") if isinstance(item, str) else ("", "", item)
            if name:
                named[tidy(name)] = _limit(value)
            elif rest is None:
                rest = _limit(value)
            else:
                raise refusal("detection.bad_limit", given=repr(given))
        return cls(named, rest)

    def __bool__(self) -> bool:
        return bool(self.named) or self.rest is not None

    def of_column(self, header: str) -> float | None:
        """The limit of the column with this header, which the user may name without its units."""
        stem = split_units(header)[0]
        loose = (limit for name, limit in self.named.items() if fold(name) == fold(stem) != "")
        return self.named.get(header, self.named.get(stem, next(loose, self.rest)))


def _limit(given: object) -> float:
    value = math.nan
    if isinstance(given, str):
        point, comma = readings(given.strip().removeprefix("<").strip())
        value = comma if math.isnan(point) else point
    elif isinstance(given, numbers.Real) and not isinstance(given, bool):
        value = float(given)
    if not math.isfinite(value):
        raise refusal("detection.bad_limit", given=repr(given))
    return value
