"""A notice: a code, a severity and the figures that its sentence quotes."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from geoxr.notices.wording import Wording
from geoxr.text import Numeral

Severity = Literal["error", "warning", "caution", "note", "finding", "remedy", "phrase"]


@dataclass(frozen=True)
class Notice:
    """Code decides by `code`, `severity` and `figures`, and never by the text.

    A figure is a number, a word of the user's own, another notice, or a list of those. `remedy`
    follows the sentence, and the findings list it among the things to try.
    """

    code: str
    severity: Severity
    figures: Mapping[str, Any]
    remedy: "Notice | None" = None

    @classmethod
    def of(cls, code: str, severity: Severity, figures: Mapping[str, Any]) -> Self:
        return cls(code, severity, {key: _plain(value) for key, value in figures.items()})

    def __hash__(self) -> int:
        return hash(self.code)

    def __str__(self) -> str:
        """The text in English, for Python."""
        return Wording().text(self)

    @property
    def is_warning(self) -> bool:
        """Whether it is raised as a `GeoxrWarning`."""
        return self.severity in ("warning", "caution")

    def with_remedy(self, remedy: "Notice | None") -> Self:
        return replace(self, remedy=remedy)

    def stored(self) -> dict[str, Any]:
        """The notice as JSON holds it, with its text for a release that lacks its code."""
        return {**self.packed(), "text": str(self)}

    def packed(self) -> dict[str, Any]:
        """The same without the text."""
        return dict(_to_json(self))

    @staticmethod
    def restored(stored: Any) -> "Notice":
        """The reverse of `stored`. A notice that this catalogue cannot word keeps its old text."""
        try:
            notice: Notice = _from_json(stored)
            Wording().text(notice)
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
            known = stored if isinstance(stored, dict) else {}
            return verbatim(str(known.get("text", "")), known.get("severity", "warning"))
        return notice


class Name(str):
    """English text that can also be worded in another language, by its `notice`."""

    notice: Notice

    @classmethod
    def of(cls, notice: Notice) -> Self:
        self = cls(notice)
        self.notice = notice
        return self


def warning(code: str, /, **figures: Any) -> Notice:
    """A doubt that may change the conclusion. The findings repeat it."""
    return Notice.of(code, "warning", figures)


def caution(code: str, /, **figures: Any) -> Notice:
    """A warning that bears on its own step's tables alone."""
    return Notice.of(code, "caution", figures)


def note(code: str, /, **figures: Any) -> Notice:
    """How a result was made, or how to read it."""
    return Notice.of(code, "note", figures)


def finding(code: str, /, **figures: Any) -> Notice:
    """What the results say."""
    return Notice.of(code, "finding", figures)


def remedy(code: str, /, **figures: Any) -> Notice:
    """Something to try."""
    return Notice.of(code, "remedy", figures)


def phrase(code: str, /, **figures: Any) -> Notice:
    """A title, a caption, or the name of a thing that another notice quotes."""
    return Notice.of(code, "phrase", figures)


def name(code: str, /, **figures: Any) -> Name:
    """A phrase that is stored or compared as its English text, such as "predicted yield"."""
    return Name.of(Notice.of(code, "phrase", figures))


def verbatim(text: str, severity: Severity) -> Notice:
    """Words that are not the catalogue's: those of an older archive, or of another library."""
    return Notice.of("common.verbatim", severity, {"text": text})


def _plain(value: Any) -> Any:
    """A figure in Python's own types, so that it compares, pickles and goes into JSON."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or isinstance(value, str | bool | int | float | Notice):
        return value
    if isinstance(value, Iterable) and not isinstance(value, bytes | os.PathLike):
        return [_plain(item) for item in value]
    return str(value)


def _to_json(value: Any) -> Any:
    if isinstance(value, Name):
        return {"name": _to_json(value.notice)}
    if isinstance(value, Numeral):
        return {"numeral": str(value)}
    if isinstance(value, Notice):
        figures = {key: _to_json(figure) for key, figure in value.figures.items()}
        stored = {"code": value.code, "severity": value.severity, "figures": figures}
        return stored | ({"remedy": _to_json(value.remedy)} if value.remedy else {})
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    return [_to_json(item) for item in value] if isinstance(value, list) else value


def _from_json(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_from_json(item) for item in value] if isinstance(value, list) else value
    if "name" in value:
        return Name.of(_from_json(value["name"]))
    if "numeral" in value:
        return Numeral(value["numeral"])
    if "float" in value:
        return float(value["float"])
    figures = {key: _from_json(figure) for key, figure in value["figures"].items()}
    return Notice(value["code"], value["severity"], figures, _from_json(value.get("remedy")))
