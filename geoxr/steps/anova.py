"""F tests of the formula's terms."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.inference.contrasts import Trend
from geoxr.core.model.field import Field
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.aliasing import given_columns, nested_models, untestable_notes
from geoxr.intake.campaign import as_campaign
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.steps.messages.strips import strip_warnings
from geoxr.steps.restricted import remembered, restricted_fit, restricted_notes


def anova(ds: xr.Dataset) -> xr.Dataset:
    """Test each term by F, on REML and with Satterthwaite's degrees of freedom."""
    ds = as_campaign(ds)
    state = State.of(ds)
    design, notes, details, rows = state.sample.design, restricted_notes(state), {}, []
    terms = {term: columns for term, columns in design.whole.terms.items() if columns}
    if terms:
        with state.blas():
            fitted = restricted_fit(ds, state)
            trend, details = Trend.of(fitted), remembered(fitted)
            rows = [trend.test(*each) for each in _hypotheses(state.sample, fitted.field)]
    else:
        notes = [notices.note("inference.nothing_to_test")]
    if any(":" in term for term in terms):
        notes.append(notices.note("inference.without_interactions"))
    statistic, df, denominator, pvalue = np.reshape(rows, (-1, 4)).T
    notes += untestable_notes(dict(zip(terms, df, strict=True)))
    about = "approximate " if state.fitted.sites else ""
    variables = {
        "anova_f": variable("anova_term", statistic, f"{about}F statistic"),
        "anova_df": variable("anova_term", df.astype(np.int64), "numerator degrees of freedom"),
        "anova_denominator_df": variable(
            "anova_term", denominator, "denominator degrees of freedom"
        ),
        "anova_pvalue": variable("anova_term", pvalue, f"{about}p-value"),
    }
    coords = labels(anova_term=(list(terms), "term that is tested"))
    warnings = strip_warnings(ds, state.sample)
    details |= {"notes": notes, "warnings": warnings}
    return record.attach(ds, "anova", variables, coords, options={}, **details)


def _hypotheses(sample: Sample, field: Field) -> Iterator[tuple[Floats, Floats]]:
    """Each term's columns and those that it is tested given, on the field's basis."""
    design = sample.design
    if design.aliasing:
        for given, added in nested_models(design, sample.data).values():
            yield field.basis.T @ added, field.basis.T @ given
    else:
        for columns in filter(None, design.terms.values()):
            yield field.triangle[:, columns], field.triangle[:, given_columns(design, columns)]
