"""Whether two labels are the same, however they were typed."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoxr.intake.cells.headers import tidy
from geoxr.intake.cells.table import cell_text
from geoxr.intake.long_table import Rows

# Zeros after a decimal mark, and a space between two numbers, do change a label.
_IDLE = re.compile(r"(?<!\d)(?<!\d[.,])0+(?=\d)|(?<!\d) | (?!\d)|(?<=\d)\.0+$")
_DECIMAL_COMMA = re.compile(r"^(\d+),(\d+)$")
_LAST_ZEROS = re.compile(r"^(\d+\.\d*[1-9])0+$")


def plain_label(label: object) -> str:
    """A label without letter case, padding or leading zeros.

    >>> [plain_label(each) for each in (" P 007", "p7", 7.0, "1.05", "1 02")]
    ['p7', 'p7', '7', '1.05', '1 2']
    """
    return _IDLE.sub("", tidy(cell_text(label)).casefold())


def shared_numbers(ours: NDArray[Any], theirs: NDArray[Any]) -> tuple[Rows, Rows]:
    """A number for each label on two sides, the same where they match, and -1 where it is absent.

    Where two of `ours` differ only as "a" and "A" do, those must match exactly. Beside a column
    of numbers, which cannot tell them apart, 4.10 matches 4.1 unless its own side has both.
    """
    sides = [pd.factorize(values) for values in (ours, theirs)]
    texts = [[label_text(label) for label in distinct] for _, distinct in sides]
    texts = [[_DECIMAL_COMMA.sub(r"\1.\2", text) for text in side] for side in texts]
    if "f" in (ours.dtype.kind, theirs.dtype.kind):
        texts = list(map(_as_numbers, texts))
    alike = Counter(map(plain_label, texts[0]))
    numbers: dict[tuple[str, str], int] = {}
    found = []
    for (codes, _), labels in zip(sides, texts, strict=True):
        keys = [(plain := plain_label(text), text * (alike[plain] > 1)) for text in labels]
        own = [numbers.setdefault(key, len(numbers)) if key[0] else -1 for key in keys]
        found.append(np.array([*own, -1], dtype=np.intp)[codes])
    return found[0], found[1]


def _as_numbers(labels: list[str]) -> list[str]:
    short = [_LAST_ZEROS.sub(r"\1", label) for label in labels]
    counts = Counter(short)
    return [new if counts[new] == 1 else old for old, new in zip(labels, short, strict=True)]


def label_text(label: object) -> str:
    """A label of any type, as it is written."""
    return tidy(cell_text(pd.Timestamp(label) if isinstance(label, np.datetime64) else label))
