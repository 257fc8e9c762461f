"""The sentences of each language, by code.

The code ``fit.no_nugget`` is the key ``no_nugget`` of ``locale/<language>/fit.toml``. An entry
is a sentence, or a table of whole sentences whose key ``by`` names the figure that chooses one.
`docs/architecture.md` has the format.
"""

from functools import cache
from pathlib import Path
from typing import Any

from geoxr.notices.languages import ENGLISH

FOLDER = Path(__file__).with_name("locale")


def entry(code: str, language: str = ENGLISH) -> Any:
    """A code's entry, in English if the language lacks it. An unknown code raises `KeyError`."""
    topic, _, name = code.partition(".")
    return entries(topic, language if has(code, language) else ENGLISH)[name]


def has(code: str, language: str) -> bool:
    topic, _, name = code.partition(".")
    return name in entries(topic, language)


@cache
def entries(topic: str, language: str = ENGLISH) -> dict[str, Any]:
    """One topic's entries. Topics are read one by one, since a call needs few of them."""
    import tomllib

    path = FOLDER / language.partition("-")[0] / f"{topic}.toml"
    # A code may come from an archive, so it must not name a file elsewhere.
    if not (topic.isidentifier() and path.is_file()):
        return {}
    return tomllib.loads(path.read_text(encoding="utf-8"))
