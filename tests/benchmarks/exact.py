"""Exact fits and kriging beside GPBoost and PyKrige, and the time to import."""

import statistics
from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.common import (
    faster,
    gpboost_fit,
    in_new_process,
    in_turn,
    simulated,
    soja,
    within,
)


def fit():
    for name, ds, repeats, target in [
        ("soja98", soja(), 51, 1.5),
        ("1,700 sites", simulated(1700), 7, 5),
    ]:
        calls = [partial(ds.spatlm.fit, kappa=kappa) for kappa in (1, 2.2, 0.5)]
        (theirs, (loglik, _)), *smoother, (ours, fitted) = in_turn(
            [partial(gpboost_fit, ds), *calls], repeats
        )
        assert -1e-5 < fitted.fit_loglik - loglik < 0.1, (fitted.fit_loglik, loglik)
        yield faster(f"Exact ML, {name}", ours, "GPBoost", theirs, target)
        for kappa, (time, _) in zip((1, 2.2), smoother, strict=True):
            yield within(f"Matérn κ = {kappa}, {name}", time, "exponential", ours, 2)


def kriging():
    from pykrige import OrdinaryKriging

    ds = soja()
    fitted = ds.spatlm.fit("PROD ~ 1")
    nugget, sill, reach = fitted.fit_estimate.values[-3:]
    # The cells miss the sites, where PyKrige would return the measurement itself.
    x, y = (
        np.linspace(ds[axis].values.min() + 0.0137, ds[axis].values.max() - 0.0137, 500)
        for axis in "xy"
    )
    parameters = {"psill": sill, "range": 3 * reach, "nugget": nugget}

    def peer():
        model = OrdinaryKriging(ds.x, ds.y, ds.PROD, "exponential", parameters)
        return model.execute("grid", x, y)

    predict = partial(fitted.spatlm.predict, xr.Dataset(coords={"x": x, "y": y}))
    (theirs, (mean, variance)), (ours, mapped) = in_turn([peer, predict], 7)
    np.testing.assert_allclose(mapped.pred_mean, mean, rtol=1e-6)
    np.testing.assert_allclose(mapped.pred_sd**2, variance, rtol=1e-6)
    yield faster("Kriging 256 sites to 250,000 cells", ours, "PyKrige", theirs, 6)


def importing():
    code = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"
    runs = [[float(in_new_process(code.format(m))) for m in ("geoxr", "xarray")] for _ in range(11)]
    ours, theirs = map(statistics.median, zip(*runs, strict=True))
    yield within("`import geoxr`", ours, "`import xarray`", theirs, 1.3)
