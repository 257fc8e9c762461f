"""What a user should be told about the rows that a fit took."""

import re
import unicodedata
from collections.abc import Iterator

import xarray as xr

from geoxr.results.sample import Sample, sampled
from geoxr.steps.messages.places import shared_place_warnings
from geoxr.text import joined, listing


def sample_warnings(ds: xr.Dataset, sample: Sample) -> Iterator[str]:
    if count := int(sample.missing.sum()):
        sites = listing(ds["site"].to_numpy()[sample.missing][:100], 5).split(" and ")[0]
        total = sampled(ds, sample.variables.values()).sum()
        yield (
            f"{count} of {total} sites {'has' if count == 1 else 'have'} missing values "
            f"and {'was' if count == 1 else 'were'} left out: {sites}{', ...' * (count > 5)}."
        )
    if count := len(sample.repeats):
        pairs = joined((f"site {copy} repeats site {of}" for copy, of in sample.repeats.items()), 5)
        yield (
            f"{count:,} {'row has' if count == 1 else 'rows have'} the place and the values of an "
            f"earlier one, and {'was' if count == 1 else 'were'} left out, since a copy pulls the "
            f"nugget to 0: {pairs}. Remove the copies, or correct their coordinates."
        )
    yield from shared_place_warnings(ds, sample)
    for term, columns in sample.design.terms.items():
        if not columns:
            yield f"The term {term} has one level at the fitted sites, so it has no coefficient."
    for factor in sample.design.factors:
        if alike := look_alikes(factor.levels or []):
            yield (
                f"In {factor.expression.label}, {'; '.join(map(listing, alike[:3]))} look like "
                f"{'one level' if len(alike) == 1 else 'one level each'}, but are fitted as "
                "different ones. If they are the same, spell them alike."
            )


def look_alikes(levels: list[str]) -> list[list[str]]:
    """The groups of levels that differ only in case, accents, spacing or a stray full stop.

    >>> look_alikes(["A+", "A-", "1.5", "15", "No till", "no-till.", "Várzea", "varzea "])
    [['No till', 'no-till.'], ['Várzea', 'varzea ']]
    """
    spellings: dict[str, list[str]] = {}
    for level in levels:
        letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", level.casefold()))
        words = letters.rstrip(" \t.,;:").strip(" \t'\"")
        # Between digits, or as a sign, a mark is part of the level.
        key = re.sub(r"(?<=[^\W\d_])[\s_.-]+(?=[^\W_])|(?<=\d)[\s_]+(?=[^\W\d_])", "", words)
        spellings.setdefault(key, []).append(level)
    return [alike for alike in spellings.values() if len(alike) > 1]
