"""Vecchia's approximation beside GPBoost's."""

import os
import tempfile
from functools import partial

import numpy as np

from tests.benchmarks.common import (
    faster,
    gpboost_fit,
    in_new_process,
    seconds,
    simulated,
    timed,
    warm,
    within,
)

_FIRST_FIT = """
from tests.benchmarks.common import simulated, timed
print(timed(lambda: simulated(300).spatlm.fit(neighbors=30))[0])
"""
# getrusage would count the memory of the process that started this one.
_GROWTH = """
from tests.benchmarks.common import in_turn, simulated
for time, _ in in_turn([simulated(sites).spatlm.fit for sites in (10**5, 10**6)], 3):
    print(time)
print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
"""


def vecchia():
    ds = simulated(2000)
    close = ds.spatlm.fit(neighbors=30).fit_estimate.to_series().iloc[-3:].to_dict()
    loss = float(ds.spatlm.fit().fit_loglik - ds.spatlm.fit(fixed=close).fit_loglik)
    yield (
        "Exact log-likelihood lost by m = 30, 2,000 sites",
        f"{loss:.3f}",
        "",
        "",
        "below 0.5",
        loss < 0.5,
    )

    ds = simulated(100_000)
    ours, fitted = warm(ds.spatlm.fit)
    theirs, (loglik, estimate) = timed(
        partial(gpboost_fit, ds, gp_approx="vecchia", num_neighbors=30)
    )
    # The orderings differ, and a dense field settles only the nugget and the sill over the range.
    nugget, sill, reach = fitted.fit_estimate.values[-3:]
    np.testing.assert_allclose(
        [nugget, sill / reach], [estimate[0], estimate[1] / estimate[2]], 0.05
    )
    np.testing.assert_allclose(fitted.fit_loglik, loglik, 2e-3)
    yield faster("Vecchia, m = 30, 100,000 sites", ours, "GPBoost", theirs, 8)

    small, large, peak = map(float, in_new_process(_GROWTH).split())
    yield within("Vecchia, 1,000,000 sites", large, "100,000", small, 12)
    yield (
        "Its process's peak memory",
        f"{peak / 2**30:.2f} GiB",
        "",
        "",
        "below 4 GiB",
        peak < 2**32,
    )
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        cold, cached = (float(in_new_process(_FIRST_FIT, env=environment)) for _ in range(2))
    yield (
        "First Vecchia call, compiling",
        seconds(cold),
        f"from the disk cache, {seconds(cached)}",
        "",
        "",
        True,
    )
