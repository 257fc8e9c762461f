"""What a user should be told about the rows that a fit took."""

from collections.abc import Iterator

import xarray as xr

from geoxr.intake.cells.spellings import look_alikes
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
        variable = sample.variables.get(factor.expression.column or "")
        if factor.levels and variable and (both := ds[variable].attrs.get("equal_cells")):
            yield (
                f"In {factor.expression.label}, {both} were read as one number, and are fitted as "
                'one level. If they differ, add the word "code" to the column\'s header.'
            )
