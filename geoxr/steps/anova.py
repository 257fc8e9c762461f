"""F tests of the formula's fixed terms, and likelihood-ratio tests of its random ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member
from geoxr.core.inference.variance_tests import variance_test
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import Parameter
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.aliasing import given_columns, nested_models, untestable_notes
from geoxr.intake.campaign import as_campaign
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample
from geoxr.results.whole import Part
from geoxr.steps.messages.strips import strip_warnings
from geoxr.steps.restricted import own_trend, remembered, restricted_notes, restricted_whole


def anova(ds: xr.Dataset) -> xr.Dataset:
    """Test each term by F, on REML and with Satterthwaite's degrees of freedom."""
    ds = as_campaign(ds)
    part = Part.linked(ds, "anova")
    state = part.state
    design, notes, details, rows = state.sample.design, restricted_notes(state), {}, []
    terms = {term: columns for term, columns in design.whole.terms.items() if columns}
    # One label of a shared fit does not hold the likelihood of the variances.
    random = [] if isinstance(part.whole, Member) else state.sample.groupings
    about = "approximate " if state.fitted.is_approximate else ""
    variables, coords = dict[str, Any](), dict[str, Any]()
    if terms or random:
        with part.blas():
            fitted = part.once("REML", lambda: restricted_whole(ds, part))
            details = remembered(fitted)
            if terms:
                trend = own_trend(part, fitted)
                rows = [trend.test(*each) for each in _hypotheses(state.sample, trend.field)]
            if random:
                own = fitted.model.sum.random[(part.response or 0) * len(random) :][: len(random)]
                variables = _random_tests(fitted, own, about)
                names = [each.term.label for each in random]
                coords = labels(anova_random_term=(names, "random term that is tested"))
    else:
        notes = [notices.note("inference.nothing_to_test")]
    if any(":" in term for term in terms):
        notes.append(notices.note("inference.without_interactions"))
    statistic, df, denominator, pvalue = np.reshape(rows, (-1, 4)).T
    notes += untestable_notes(dict(zip(terms, df, strict=True)))
    variables |= {
        "anova_f": variable("anova_term", statistic, f"{about}F statistic"),
        "anova_df": variable("anova_term", df.astype(np.int64), "numerator degrees of freedom"),
        "anova_denominator_df": variable(
            "anova_term", denominator, "denominator degrees of freedom"
        ),
        "anova_pvalue": variable("anova_term", pvalue, f"{about}p-value"),
    }
    coords |= labels(anova_term=(list(terms), "term that is tested"))
    warnings = strip_warnings(ds, state.sample)
    details |= {"notes": notes, "warnings": warnings}
    return record.attach(ds, "anova", variables, coords, options={}, **details)


def _random_tests(fitted: Fitted, variances: list[Parameter], about: str) -> dict[str, Any]:
    statistic, pvalue = np.transpose([variance_test(fitted, v) for v in variances])
    name = f"{about}restricted likelihood-ratio statistic"
    return {
        "anova_random_statistic": variable("anova_random_term", statistic, name),
        "anova_random_pvalue": variable("anova_random_term", pvalue, f"{about}p-value"),
    }


def _hypotheses(sample: Sample, field: Field) -> Iterator[tuple[Floats, Floats]]:
    """Each term's columns and those that it is tested given, on the field's basis."""
    design = sample.design
    if design.aliasing:
        for given, added in nested_models(design, sample.data).values():
            yield field.basis.T @ added, field.basis.T @ given
    else:
        for columns in filter(None, design.terms.values()):
            yield field.triangle[:, columns], field.triangle[:, given_columns(design, columns)]
