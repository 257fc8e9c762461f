"""Likelihood-ratio tests of the formula's terms."""

from dataclasses import replace

import numpy as np
import scipy
import xarray as xr

from geoxr.core.estimation import tridiagonal
from geoxr.core.estimation.fitting import estimate, estimate_nested
from geoxr.intake.campaign import as_campaign
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.state import State
from geoxr.steps.messages.evidence import lr_warnings
from geoxr.steps.messages.strips import strip_warnings


def lr_test(ds: xr.Dataset) -> xr.Dataset:
    """Test each term, and all together, by 2(ℓ_full − ℓ_reduced) against χ².

    Each reduced model drops the term's columns and is fitted by ML to the same sites, with the
    covariance estimated again. After a REML fit, the full model is refitted by ML too. Where
    the coefficients are many for the sites, this test finds too many effects: use `anova`.

    Examples
    --------
    >>> import geoxr
    >>> tested = geoxr.datasets.load("meuse").spatlm.fit().spatlm.lr_test()
    >>> tested.hypothesis.values.tolist(), bool(tested.lr_pvalue[0] < 0.001)
    (['sqrt(dist)', 'all'], True)
    """
    ds = as_campaign(ds)
    state = State.of(ds)
    full, notes = state.fitted, []
    terms = {term: columns for term, columns in state.sample.design.terms.items() if columns}
    if terms:
        terms["all"] = [column for columns in terms.values() for column in columns]
    else:
        notes.append("The formula has no covariates, so there is nothing to test.")
    with state.blas(), tridiagonal.keeping({}):
        if full.model.reml:
            full = estimate(full.field, replace(full.model, reml=False), full.solver)
            notes.append("REML likelihoods cannot be compared, so all models were refitted by ML.")
        reduced = {
            columns: estimate_nested(full, np.delete(state.sample.matrix, columns, axis=1)).loglik
            for columns in {tuple(columns) for columns in terms.values()}
        }
        statistic = np.array([2 * (full.loglik - reduced[tuple(c)]) for c in terms.values()])
    if full.sites:
        notes.append("The tests are approximate, as the site-wise likelihood is.")
    if any(":" in term for term in terms):
        notes.append(
            "A term is dropped with its interactions kept, so it is tested where they are 0."
        )
    statistic = np.maximum(statistic, 0.0)
    df = np.array([len(columns) for columns in terms.values()], dtype=np.int64)
    about = "approximate " if full.sites else ""
    variables = {
        "lr_statistic": variable("hypothesis", statistic, f"{about}likelihood-ratio statistic"),
        "lr_df": variable("hypothesis", df, "degrees of freedom"),
        "lr_pvalue": variable("hypothesis", scipy.special.chdtrc(df, statistic), f"{about}p-value"),
    }
    coords = labels(hypothesis=(list(terms), "term that is dropped"))
    crowded = lr_warnings(full.field, df)
    messages = {"notes": notes, "warnings": crowded + strip_warnings(ds, state.sample)}
    return record.attach(
        ds, "lr_test", variables, coords, options={}, crowded=bool(crowded), **messages
    )
