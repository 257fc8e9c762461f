"""Text from a notice: in one language, for Python or the command, in full or in plain words."""

import re
import string
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, runtime_checkable

from geoxr import text
from geoxr.notices import catalogue
from geoxr.notices.languages import ENGLISH, locale, marks

# A list names this many items unless its placeholder says otherwise. A quoted name is cut short,
# since it may be a whole line of a file that was misread.
_MOST_ITEMS, _MOST_QUOTED, _LONGEST_NAME = 12, 20, 60
_NUMBERS: dict[str, Callable[..., str]] = {
    "number": text.number,
    "percent": text.percent,
    "pvalue": text.pvalue,
    "rounded": text.rounded,
}


@runtime_checkable
class Worded(Protocol):
    """What the wording needs of a `Notice`."""

    @property
    def code(self) -> str: ...

    @property
    def figures(self) -> Mapping[str, Any]: ...

    @property
    def remedy(self) -> "Worded | None": ...


@dataclass(frozen=True)
class Wording:
    """Who reads. An entry may choose its sentence by `audience` or by `register`.

    The plain register is that of the findings, whose reader need not be a statistician.
    """

    language: str = ENGLISH
    audience: Literal["python", "command"] = "python"
    register: Literal["full", "plain"] = "full"

    def text(self, notice: Worded) -> str:
        """The notice's sentence, and its remedy's.

        >>> from geoxr import notices
        >>> Wording().text(notices.phrase("common.more", count=1200))
        '1,200 more'
        """
        own = self._filled(notice.code, notice.figures)
        # An error that arose in reading a file names the file, and keeps its own code.
        if name := notice.figures.get("in_file"):
            own = self._filled("file.named", {"name": name, "text": own})
        # A notice that holds for some labels of an extra dimension keeps its own code.
        if labels := notice.figures.get("for_labels"):
            own = self._filled("labels.for", {"labels": labels, "text": own})
        return f"{own} {self.text(notice.remedy)}" if notice.remedy else own

    def shown(self, value: Any) -> str:
        """A notice, a `Name` or a `Numeral` in this language, and anything else as it is."""
        value = getattr(value, "notice", value) if isinstance(value, str) else value
        if isinstance(value, text.Numeral):
            return self._localized(value)
        return self.text(value) if _is_worded(value) else str(value)

    def options(self, notice: Worded) -> list[str]:
        """The options named by a notice, its remedy, or a notice that it quotes."""
        named, others = [], [notice.remedy]
        for _, name, style, _ in string.Formatter().parse(
            self._sentence(notice.code, notice.figures)
        ):
            figure = notice.figures.get(name or "")
            items = figure if isinstance(figure, list) else [figure]
            if name and name.startswith("="):
                named.append(name[1:])
            elif style == "option" and isinstance(items[0], str):
                named.append(items[0])
            others += items
        quoted = (each for each in others if isinstance(each, Worded))
        return named + [name for each in quoted for name in self.options(each)]

    def _filled(self, code: str, figures: Mapping[str, Any]) -> str:
        # A sentence that the language lacks is English throughout, with its plurals and numbers.
        own = self if catalogue.has(code, self.language) else self._english
        return own._formatted(own._sentence(code, figures), figures)

    @property
    def _english(self) -> "Wording":
        return replace(self, language=ENGLISH)

    def _sentence(self, code: str, figures: Mapping[str, Any]) -> str:
        entry = catalogue.entry(code, self.language)
        while isinstance(entry, dict):
            known = {"audience": self.audience, "register": self.register, **figures}
            entry = entry.get(self._variant(known[entry["by"]])) or entry["other"]
        return str(entry)

    def _variant(self, figure: Any) -> str:
        """A word stands for itself, and a number or a list for its plural form."""
        if figure is None or isinstance(figure, str | bool):
            return str(figure).lower()
        count = len(figure) if isinstance(figure, list) else figure
        # Brazil's rule counts 0 as singular, but a singular sentence speaks of one thing.
        return str(locale(self.language).plural_form(count)) if count else "other"

    def _formatted(self, template: str, figures: Mapping[str, Any]) -> str:
        parts = []
        for literal, name, style, _ in string.Formatter().parse(template):
            parts.append(literal)
            if name and name.startswith("="):
                # What the user is to type has a decimal point in any language.
                parts.append(self._option(name[1:], self._english._formatted(style or "", figures)))
            elif name:
                parts.append(self._figure(figures[name], style or ""))
        return "".join(parts)

    def _option(self, name: str, value: str) -> str:
        """An option, perhaps with its value as Python has it, as this audience types it."""
        if self.audience == "python":
            return f"{name}={value}"
        flags = catalogue.entries("flags")
        flag = flags.get(name, f"--{name.replace('_', '-')}")
        return str(flags.get(f"{name}={value}", f"{flag} {value}".rstrip()))

    def _repeated(self, name: str, values: list[str]) -> str:
        """An option with several values: a list in Python, and the flag again for the command."""
        if self.audience == "python" and len(values) > 1:
            values = [f"[{', '.join(values)}]"]
        return " ".join(self._option(name, value) for value in values)

    def _figure(self, value: Any, style: str) -> str:
        kind, _, size = style.partition(" ")
        if _is_worded(value):
            return self.text(value)
        if kind == "option" and size:
            return self._repeated(size, [f'"{each}"' for each in value])
        if kind == "option":
            return self._option(*value) if isinstance(value, list) else self._option(value, "")
        if kind == "count":
            return self._number(len(value), "")
        if kind in ("amount", "span"):
            return self._with_units(value[:-1], value[-1], size)
        if isinstance(value, list):
            return self._list(value, kind or "and", int(size or 0))
        if kind == "quoted":
            return repr(self.shown(value)[:_LONGEST_NAME])
        if kind == "label" or isinstance(value, str | bool | None):
            return self.shown(value)
        return self._number(value, style)

    def _number(self, value: float, style: str) -> str:
        kind, _, digits = style.partition(" ")
        if kind in _NUMBERS:
            shown = _NUMBERS[kind](value, *map(int, digits.split()))
        else:
            shown = format(value, style) if style else text.number(value, 3)
        return self._localized(shown)

    def _localized(self, number: str) -> str:
        return number.translate(str.maketrans(marks(self.language)))

    def _with_units(self, values: list[Any], units: object, style: str) -> str:
        """One number, or the span between two, with the units if there are any."""
        if style or len(values) == 1:
            ends = [self._figure(value, style) for value in values]
        else:
            ends = [self._localized(end) for end in text.told_apart(values)]
        shown = ends[0]
        if ends[-1] != shown:
            shown = self._filled("common.span", {"low": shown, "high": ends[-1]})
        units = text.unit(units and self.shown(units))
        return f"{shown} {units}".strip()

    def _list(self, items: list[Any], kind: str, most: int) -> str:
        quoted = kind == "quoted"
        most = len(items) if kind == "sentences" else most or (_MOST_ITEMS, _MOST_QUOTED)[quoted]
        # Whole numbers in a list are labels, which take no thousands separator.
        styles = ("quoted" if quoted else "g" if type(item) is float else "label" for item in items)
        words = list(map(self._figure, items[:most], styles))
        if kind == "sentences":
            return " ".join(words)
        if rest := len(items) - len(words):
            words.append(self._filled("common.more", {"count": rest}))
        # Commas between numbers that have decimal commas could not be told from those.
        decimal = marks(self.language)["."] == "," and any(re.search(r"\d,\d", w) for w in words)
        between = "; " if decimal else ", "
        if len(words) < 2 or (kind in ("quoted", "commas") and not rest):
            return between.join(words)
        joint = locale(self.language).list_patterns["or" if kind == "or" else "standard"]["2"]
        return str(joint.format(between.join(words[:-1]), words[-1]))


def _is_worded(value: Any) -> bool:
    # Most figures are plain, and a protocol is slow to check.
    return not isinstance(value, str | int | float | list) and isinstance(value, Worded)
