"""What a user should be told about the rows that a fit took."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Integers
from geoxr.formula.parser import quoted
from geoxr.intake.columns import measurements
from geoxr.results.repeats import groups
from geoxr.results.sample import Sample, sampled
from geoxr.text import joined, listing

# Below this share of the samples, replicates that no column explains are taken as intended, like
# a laboratory's duplicates or a harvester's stops.
_FEW_SHARED = 0.25
# A column explains the replicates if it parts this share of them.
_PARTED = 0.25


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
    yield from _shared_places(ds, sample)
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


def _shared_places(ds: xr.Dataset, sample: Sample) -> Iterator[str]:
    points = sample.field.points
    place = groups([points[:, 0] + 1j * points[:, 1]])
    sizes = np.bincount(place)
    shared = sizes[place] > 1
    if not shared.any():
        return
    rows = np.flatnonzero(sample.used)[shared]
    # A measurement differs between any two samples. A depth or a year has few values.
    most = max(sizes.max(), min(np.count_nonzero(sizes > 1) // 4, 20))
    columns = {name: ds.variables[name].to_numpy() for name in measurements(ds)}
    response = {sample.variables[name] for name in sample.formula.response.columns.values()}
    labels = {
        name: values[rows]
        for name, values in columns.items()
        if name not in response and groups([values[sample.used]]).max() < most
    }
    modelled = [labels.pop(name) for name in set(sample.variables.values()) if name in labels]
    pooled = groups([place[shared], *modelled])
    telling = _telling(pooled, labels)
    count = np.count_nonzero(sizes > 1)
    cause = f"{len(rows):,} samples share {count:,} {'place' if count == 1 else 'places'}"
    if telling:
        names = [str(ds[name].attrs.get("source_name", name)) for name in telling]
        terms = " + ".join(f"C({quoted(name)})" for name in names)
        yield (
            f"{cause}, and {joined(map(repr, names))} tell{'s' * (len(names) == 1)} them apart. "
            f"The fit pools them, and counts their differences as noise. Fit one "
            f"{joined(names)} at a time, or add {terms} to the formula."
        )
    elif np.count_nonzero(np.bincount(pooled)[pooled] > 1) >= _FEW_SHARED * len(points):
        yield (
            f"{cause}. The fit takes them for replicates, and counts their differences as noise. "
            "If they are of different depths or dates, fit one at a time; if not, check that the "
            "coordinates were not rounded."
        )


def _telling(pooled: Integers, labels: dict[str, Any]) -> list[str]:
    """The columns that part the `pooled` groups, the best first."""
    found, least = list[str](), max(_PARTED * (len(pooled) - 1 - pooled.max()), 1)
    while labels.keys() - found:
        parted = {name: groups([pooled, labels[name]]) for name in labels if name not in found}
        best = max(parted, key=lambda name: parted[name].max())
        if parted[best].max() - pooled.max() < least:
            break
        found.append(best)
        pooled = parted[best]
    return found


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
