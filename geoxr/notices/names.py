"""The names that a Dataset holds in English, for a reader of any language.

A `Name` is its English text wherever it is stored or compared. An attribute that holds one has its
notice beside it, so an archive can be reported in a language that it was not made in.
"""

import itertools
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from geoxr.notices.notice import Name, Notice, name
from geoxr.text import Numeral, told_apart

_NOTICE = "_notice"


def named(key: str, text: str) -> dict[str, str]:
    """The attributes that keep a name under this key."""
    if not isinstance(text, Name):
        return {key: text}
    return {key: str(text), key + _NOTICE: json.dumps(text.notice.packed())}


def name_in(attrs: Mapping[Any, Any], default: object = "", key: str = "long_name") -> str:
    """The reverse of `named`. A name that the user has given or changed stays as it is."""
    text = attrs.get(key, default)
    text = str(text)
    try:
        stored = json.loads(attrs[key + _NOTICE])
    except (KeyError, TypeError, ValueError, RecursionError):
        return text
    return _if_alike(Name.of(Notice.restored(stored)), text)


def subject_of(text: str, prefix: str) -> str:
    """What a name is of, if it starts so: "zinc" for "predicted zinc"."""
    inner = text.notice.figures.get("name") if isinstance(text, Name) else None
    if isinstance(text, Name) and text != f"{prefix}{inner}":
        return text
    # An older archive has the English alone.
    return text.removeprefix(prefix) if inner is None else inner


def heading(label: str) -> str:
    """One of geoxr's own labels for a row, a column or a dimension."""
    return _if_alike(name("names.heading", name=label), label)


def dimension(label: str) -> str:
    """An extra dimension. All but that of the responses are named by the user."""
    return heading(label) if label == "response" else label


def parameter(label: str) -> str:
    """A label of `parameter`, such as "range_2" or "nugget[C1]". A coefficient's is the user's."""
    found = re.fullmatch(r"(\w+?)(_\d)?(\[.*\])?", label, re.DOTALL)
    if not found:
        return label
    plain = name("names.parameter", name=found[1])
    return _if_alike(name("names.suffixed", name=plain, suffix=label[len(found[1]) :]), label)


def candidate(label: str) -> str:
    """A label of `candidate`, such as "matern 1.5, anisotropic"."""
    parts = []
    for part in label.split(", "):
        # Only numbers may follow the word. Any other part names a column of the user's.
        found = re.fullmatch(r"(.+?)((?: (?:df=|eta=)?-?\d[-\d.e]*)*)", part, re.DOTALL)
        word, rest = found.groups() if found else (part, "")
        parts.append(_if_alike(name("names.candidate", word=word, rest=Numeral(rest)), part))
    return _if_alike(name("labels.label", parts=parts), label)


def spans(limits: Iterable[float]) -> list[str]:
    """The span between each two limits, with the digits that tell the limits apart.

    >>> spans([1, 6.806, 6.808]), spans([2.5, 2.5])
    (['1.000 to 6.806', '6.806 to 6.808'], ['2.50'])
    """
    pairs = itertools.pairwise(told_apart(limits))
    return [low if low == high else name("common.span", low=low, high=high) for low, high in pairs]


def _if_alike(own: Name, text: str) -> str:
    return own if own == text else text
