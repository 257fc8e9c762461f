"""What a user should be told about the rows that a fit took."""

from collections.abc import Iterator

import xarray as xr

from geoxr import notices
from geoxr.intake.cells.spellings import look_alikes
from geoxr.notices import Notice
from geoxr.results.sample import Sample, sampled
from geoxr.steps.messages.places import shared_place_warnings

# Copies are left out of the fit, so up to this share of the sites they do no harm.
_FEW_COPIES = 0.02
_MOST_NAMED = 5


def sample_warnings(ds: xr.Dataset, sample: Sample) -> Iterator[Notice]:
    if count := int(sample.missing.sum()):
        yield notices.warning(
            "layout.missing_values",
            count=count,
            total=sampled(ds, sample.variables.values()).sum(),
            sites=map(str, ds["site"].to_numpy()[sample.missing][:_MOST_NAMED]),
            more=count > _MOST_NAMED,
        )
    if count := len(sample.repeats):
        pairs = list(sample.repeats.items())[:_MOST_NAMED]
        copies = [notices.phrase("layout.copy_of", copy=copy, original=of) for copy, of in pairs]
        if count > _MOST_NAMED:
            copies.append(notices.phrase("common.more", count=count - _MOST_NAMED))
        doubt = notices.caution if count <= _FEW_COPIES * ds.sizes["site"] else notices.warning
        yield doubt("layout.copied_rows", count=count, copies=copies)
    yield from shared_place_warnings(ds, sample)
    for term, columns in sample.design.terms.items():
        if not columns:
            yield notices.warning("layout.one_level", term=term)
    for factor in sample.design.factors:
        label = factor.expression.label
        if alike := look_alikes(factor.levels or []):
            sets = [notices.phrase("layout.spellings", levels=levels) for levels in alike[:3]]
            yield notices.warning(
                "layout.levels_look_alike", factor=label, levels=alike[0], sets=sets
            )
        variable = sample.variables.get(factor.expression.column or "")
        if factor.levels and variable and (both := ds[variable].attrs.get("equal_cells")):
            yield notices.warning("layout.levels_read_as_one", factor=label, cells=both)
