"""Labels that may be one label with several spellings."""

import re
import unicodedata
from collections.abc import Iterable

import xarray as xr

from geoxr import notices
from geoxr.errors import warn
from geoxr.notices import Notice

_SPAN = re.compile(r"(\d+(?:[.,]\d+)?) *(?:[-‐‑–—−_]+|a|to|bis) *(\d+(?:[.,]\d+)?) *(?:cm|m|in)?")


def look_alikes(levels: Iterable[str]) -> list[list[str]]:
    """The groups of levels that differ only in case, accents, spacing or the form of a span.

    >>> look_alikes(["A+", "A-", "1.5", "15", "No till", "no-till.", "Várzea", "varzea "])
    [['No till', 'no-till.'], ['Várzea', 'varzea ']]
    >>> look_alikes(["0-20", "0 - 20", "00 a 20 cm", "20-40", "2-040"])
    [['0-20', '0 - 20', '00 a 20 cm']]
    """
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(_plain(level), []).append(level)
    return [alike for alike in spellings.values() if len(alike) > 1]


def spelling_groups(alike: list[list[str]]) -> Notice:
    """The first three groups of `look_alikes`, as a notice quotes them."""
    first, *rest = (notices.phrase("column.spellings", labels=each) for each in alike[:3])
    for group in rest:
        first = notices.phrase("column.semicolon", first=first, last=group)
    return first


def _plain(level: str) -> str:
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", level.casefold()))
    words = letters.rstrip(" \t.,;:").strip(" \t'\"")
    if span := _SPAN.fullmatch(words):
        return "-".join(repr(float(end.replace(",", "."))) for end in span.groups())
    words = re.sub(r" *([-/+]) *", r"\1", re.sub("[‐‑–—−]", "-", words))
    # Between digits, or as a sign, a mark is part of the level.
    return re.sub(r"(?<=[^\W\d_])[\s_.-]+(?=[^\W_])|(?<=\d)[\s_]+(?=[^\W\d_])", "", words)


def warn_of_spellings(ds: xr.Dataset, before: xr.Dataset | None = None) -> None:
    """Warn of labels that look alike on the dimensions that have gained labels since `before`."""
    for dim, labels in ds.indexes.items():
        if dim == "site" or ds[dim].dtype.kind not in "OUT":
            continue
        known = set(before.indexes.get(dim, ())) if before is not None else set()
        if alike := [each for each in look_alikes(map(str, labels)) if not known.issuperset(each)]:
            warn(notices.warning("campaign.labels_alike", dim=dim, groups=spelling_groups(alike)))
