"""Twelve responses in one call, beside a loop over them."""

import numpy as np

from tests.benchmarks.common import in_turn, simulated, within


def twelve():
    yield _row(256, repeats=7)
    yield _row(1000, repeats=3)


def _row(sites, repeats):
    names = [f"z{at}" for at in range(12)]
    generator, ds = np.random.default_rng(1), simulated(sites)
    ds = ds.assign({name: ds.z + generator.normal(0, 0.5, sites) for name in names})

    def together():
        return ds.spatlm.fit(f"cbind({', '.join(names)}) ~ a + b").fit_estimate

    def loop():
        return [ds.spatlm.fit(f"{name} ~ a + b").fit_estimate for name in names]

    (ours, stacked), (theirs, single) = in_turn([together, loop], repeats)
    np.testing.assert_allclose(stacked, single, rtol=1e-6)
    return within(f"Twelve responses, {sites:,} sites", ours, "a loop of `fit`", theirs, 1)
