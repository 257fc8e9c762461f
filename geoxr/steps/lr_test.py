"""Likelihood-ratio tests of the formula's terms."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.estimation import tridiagonal
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate, estimate_from, estimate_nested
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.aliasing import nested_models, untestable_notes
from geoxr.intake.campaign import as_campaign
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample
from geoxr.results.whole import Part
from geoxr.steps.messages.evidence import lr_warnings
from geoxr.steps.messages.strips import strip_warnings


def lr_test(ds: xr.Dataset) -> xr.Dataset:
    """Test each term, and all together, by 2(ℓ_full − ℓ_reduced) against χ².

    Where labels share a fit, the other labels keep their terms.
    """
    ds = as_campaign(ds)
    part = Part.of(ds, "lr_test")
    state, whole, notes = part.state, part.whole, []
    design = state.sample.design
    terms = [term for term, columns in design.whole.terms.items() if columns]
    if terms:
        terms.append("all")
    else:
        notes.append(notices.note("inference.nothing_to_test"))
    with part.blas(), tridiagonal.keeping(part.once("surveys", dict)):
        full = whole
        if whole.model.reml:
            full = part.once("by ML", lambda: _by_ml(whole))
            notes.append(notices.note("inference.refitted_by_ml"))
        known, rows = dict[bytes, float](), []

        def loglik(matrix: Floats) -> float:
            if matrix.shape[1] == state.fitted.field.p:
                return full.loglik
            if (key := hashlib.sha256(matrix.tobytes()).digest()) not in known:
                known[key] = estimate_nested(full, part.design_with(matrix)).loglik
            return known[key]

        for larger, smaller in _models(state.sample):
            count = larger.shape[1] - smaller.shape[1]
            rows.append((2 * (loglik(larger) - loglik(smaller)) if count else np.nan, count))
    if part.response is not None and POWER in state.fitted.model.others:
        notes.append(notices.note("inference.boxcox_held", power=state.fitted.covariance[POWER]))
    if full.sites:
        notes.append(notices.note("inference.approximate_likelihood"))
    if any(":" in term for term in terms):
        notes.append(
            notices.note(
                "inference.without_interactions"
                if design.aliasing
                else "inference.with_interactions"
            )
        )
    statistic = np.maximum([value for value, _ in rows], 0.0)
    df = np.array([count for _, count in rows], dtype=np.int64)
    notes += untestable_notes(dict(zip(terms, df, strict=True)))
    about = "approximate " if full.is_approximate else ""
    variables = {
        "lr_statistic": variable("hypothesis", statistic, f"{about}likelihood-ratio statistic"),
        "lr_df": variable("hypothesis", df, "degrees of freedom"),
        "lr_pvalue": variable("hypothesis", scipy.special.chdtrc(df, statistic), f"{about}p-value"),
    }
    coords = labels(hypothesis=(terms, "term that is dropped"))
    crowded = lr_warnings(state.fitted.field, df[df > 0])
    # The fit has warned of the strips already, and here they bear on this table alone.
    strips = [replace(each, severity="caution") for each in strip_warnings(ds, state.sample)]
    messages = {"notes": notes, "warnings": crowded + strips}
    return record.attach(
        ds, "lr_test", variables, coords, options={}, crowded=bool(crowded), **messages
    )


def _by_ml(whole: Fitted) -> Fitted:
    model = replace(whole.model, reml=False)
    if isinstance(model, JointModel):
        return estimate_from(whole.field, model, whole.solver, whole.covariance)
    return estimate(whole.field, model, whole.solver)


def _models(sample: Sample) -> Iterator[tuple[Floats, Floats]]:
    """The design matrix with and without each term, and then all the terms."""
    design, matrix = sample.design, sample.matrix
    if design.aliasing:
        # Where an interaction is 0 may be a cell that no site has.
        for given, added in nested_models(design, sample.data).values():
            yield np.column_stack([given, added]), given
    else:
        for columns in filter(None, design.terms.values()):
            yield matrix, np.delete(matrix, columns, axis=1)
    if any(design.whole.terms.values()):
        yield matrix, matrix[:, [not pieces for pieces in design.pieces]]
