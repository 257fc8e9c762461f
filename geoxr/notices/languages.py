"""The languages, and the one that the work in hand speaks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

ENGLISH = "en"
LANGUAGES = (ENGLISH, "pt", "es")

_spoken = ContextVar("language", default=ENGLISH)


def tag_of(given: object) -> str | None:
    """A language as a page names it, or None if geoxr lacks it. A region sets the number marks.

    >>> [tag_of(given) for given in ("PT", "pt_br.UTF-8", "es-419", "es-ZY", "fr")]
    ['pt', 'pt-BR', 'es-419', 'es', None]
    """
    found = re.fullmatch(
        r"([a-z]{2})(?:[-_]([a-z]{2}|\d{3}))?(?:\..+)?", str(given).strip().lower()
    )
    if not found or found[1] not in LANGUAGES:
        return None
    if not found[2]:
        return found[1]
    from babel import localedata

    region = found[2].upper()
    return f"{found[1]}-{region}" if localedata.exists(f"{found[1]}_{region}") else found[1]


@cache
def locale(language: str) -> Any:
    import babel

    return babel.Locale.parse(language, sep="-")


@cache
def marks(language: str) -> dict[str, str]:
    """What the language writes for the point and the comma of an English number."""
    if language == ENGLISH:
        return {".": ".", ",": ","}
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return {".": get_decimal_symbol(locale(language)), ",": get_group_symbol(locale(language))}


def spoken() -> str:
    """The language of figures, warnings and the terminal. What is stored is always English."""
    return _spoken.get()


@contextmanager
def speaking(language: str) -> Iterator[None]:
    token = _spoken.set(language)
    try:
        yield
    finally:
        _spoken.reset(token)
