"""Poisson counts beside GPBoost's Laplace approximation."""

from functools import partial

import numpy as np

from tests.benchmarks.common import faster, gpboost_fit, simulated, timed, warm


def _counts(sites):
    """Counts with a median of about 3, and no nugget, since GPBoost's Poisson model has none."""
    ds = simulated(sites, nugget=0.0)
    counts = np.random.default_rng(2).poisson(np.exp(ds.z.values - 1))
    return ds.assign(count=("site", counts)).assign_attrs(formula="count ~ a + b")


def poisson():
    for sites, peer, target in [(1000, {}, 2), (50_000, {"gp_approx": "vecchia"}, 5)]:
        ds = _counts(sites)
        ours, fitted = warm(partial(ds.spatlm.fit, family="poisson", fixed={"nugget": 0}), 1)
        peer |= {"num_neighbors": 30} if peer else {}
        theirs, (loglik, estimate) = timed(partial(gpboost_fit, ds, likelihood="poisson", **peer))
        # A dense field settles only the sill over the range.
        sill, reach = fitted.fit_estimate.values[-2:]
        np.testing.assert_allclose(sill / reach, estimate[0] / estimate[1], 0.05)
        np.testing.assert_allclose(fitted.fit_loglik, loglik, 2e-3)
        work = f"Poisson, {sites:,} counts" + ", m = 30" * bool(peer)
        yield faster(work, ours, "GPBoost", theirs, target)
