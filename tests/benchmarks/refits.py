"""Influence, deletion and the bootstrap, beside the fits that they replace."""

from functools import partial

import numpy as np

from tests.benchmarks.common import (
    faster,
    gpboost_fit,
    peak_memory,
    simulated,
    soja,
    timed,
    warm,
    within,
)


def influence():
    for ds, repeats in [(soja(), 11), (simulated(1700), 3)]:
        fit, fitted = warm(ds.spatlm.fit, repeats)
        time = warm(fitted.spatlm.influence, repeats)[0]
        yield within(f"All of `influence`, {ds.sizes['site']:,} sites", time, "one fit", fit, 3)


def deletion():
    fitted = soja().spatlm.fit()
    ours, deleted = warm(fitted.spatlm.deletion)
    theirs, loop = timed(
        lambda: [fitted.spatlm.refit(exclude=[s]).fit_estimate for s in fitted.site]
    )
    assert np.nanmax(np.abs(deleted.deletion_estimate - np.array(loop)) / fitted.fit_stderr) < 0.01
    yield faster("`deletion`, soja98", ours, "a loop of `refit`", theirs, 5)


def bootstrap():
    ds = soja()
    run = partial(ds.spatlm.fit().spatlm.bootstrap, resampling="spatial", seed=1)
    boot = run(1000, keep_samples=True)
    theirs, peers = timed(lambda: [gpboost_fit(ds, y)[0] for y in boot.boot_sample.values[0]])
    # GPBoost may stop at a lower maximum, or go past the range's upper bound.
    gain = boot.boot_loglik.values[0] - peers
    assert np.median(np.abs(gain)) < 0.01
    assert np.mean(gain > -0.01) > 0.99
    ours = warm(partial(run, 1000), 5)[0]
    yield faster("1,000 bootstrap replicates, soja98", ours, "a loop of GPBoost fits", theirs, 40)
    yield within("10,000 replicates", warm(partial(run, 10_000), 1)[0], "1,000", ours, 11)
    few, many = (
        (peak - result.nbytes) / 2**20
        for peak, result in (peak_memory(partial(run, count)) for count in (1000, 10_000))
    )
    work, result = "Memory beyond the results, 10,000 replicates", f"{many / few:.2f} times as much"
    yield work, f"{many:.0f} MiB", f"1,000, {few:.0f} MiB", result, "flat", many < 1.25 * few


def large_bootstrap():
    ds = simulated(6000)
    run = partial(ds.spatlm.fit().spatlm.bootstrap, 200, resampling="spatial", seed=1)
    ours, boot = warm(partial(run, keep_samples=True))
    # A tenth of the loop stands for all of it.
    samples = boot.boot_sample.values[0, :20]
    theirs, loop = timed(lambda: [ds.assign(z=("site", y)).spatlm.fit() for y in samples])
    for found, refit in zip(boot.boot_estimate[0], loop, strict=False):
        assert abs((found - refit.fit_estimate) / refit.fit_stderr).max() < 0.05
    yield faster("200 replicates, 6,000 sites", ours, "a loop of refits", 10 * theirs, 30)
