"""The parts that a summary and a report are made of, and numbers as people read them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd


@dataclass(frozen=True)
class Table:
    """Cells as text. The first `stubs` columns name the rows."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    stubs: int = 1

    @classmethod
    def of(
        cls,
        caption: str,
        frame: pd.DataFrame,
        formats: Mapping[str, Callable[[Any], str]] | None = None,
    ) -> Self:
        columns = [frame.index.get_level_values(at).map(str) for at in range(frame.index.nlevels)]
        for name, values in frame.items():
            columns.append([(formats or {}).get(name, number)(value) for value in values.tolist()])
        header = [str(name or "") for name in (*frame.index.names, *frame.columns)]
        return cls(
            caption, header, [list(row) for row in zip(*columns, strict=True)], frame.index.nlevels
        )


@dataclass
class Section:
    """One step's results. `findings` are the sentences that a report opens with."""

    title: str
    findings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def number(value: Any, digits: int = 4) -> str:
    """A number to a few significant digits, and NaN as nothing.

    >>> [number(v) for v in (0.0123456, 2.5, 12345.6, 7, 1.5e-9, float("nan"))]
    ['0.01235', '2.500', '12,346', '7', '1.500e-09', '']
    """
    if isinstance(value, str | bool):
        return value if isinstance(value, str) else "yes" * value
    if isinstance(value, int) or value == 0:
        return f"{int(value):,}"
    value = float(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def decimals(places: int) -> Callable[[Any], str]:
    return lambda value: "" if math.isnan(value) else f"{value:,.{places}f}"


def measured(value: Any) -> str:
    """A value from the data, with the digits that it was given with."""
    return value if isinstance(value, str) else "" if math.isnan(value) else f"{value:.9g}"


def pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else decimals(3)(value)


def amount(value: Any, units: Any) -> str:
    """A number with its units, if it has any."""
    return f"{number(value, 3)} {units or ''}".strip()


def joined(items: Iterable[Any], most: int = 12) -> str:
    """A list for a sentence.

    >>> joined("abc"), joined("abcd", 2)
    ('a, b and c', 'a, b and 2 more')
    """
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: Any, noun: str) -> str:
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"
