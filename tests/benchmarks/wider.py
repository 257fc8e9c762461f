"""The wider models: their speed, and their accuracy on the satellite case study."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import norm

import geoxr
from tests.benchmarks.common import (
    alone,
    external,
    faster,
    gpboost_fit,
    in_turn,
    soja,
    timed,
    within,
)

# The best of the twelve entries in table 3 of Heaton et al. (2019), score by score.
_PUBLISHED = {"MAE": 1.10, "RMSE": 1.53, "CRPS": 0.83, "95% interval score": 7.44}


def small():
    ds = soja()
    calls = [
        ds.spatlm.fit,
        *(partial(ds.spatlm.fit, **{k: "estimate"}) for k in ("kappa", "anisotropy")),
    ]
    peer = partial(gpboost_fit, ds, cov_function="matern_estimate_shape")
    (plain, base), (smooth, fitted), (turned, wider), (theirs, (loglik, _)) = in_turn(
        [*calls, peer], 5
    )
    # GPBoost has no bound on κ, and geoxr's of 50 costs a little where the best is beyond it.
    assert fitted.fit_loglik > loglik - 0.05, (fitted.fit_loglik, loglik)
    assert wider.fit_loglik >= base.fit_loglik
    yield faster('`kappa="estimate"`, soja98', smooth, "GPBoost", theirs, 5)
    yield within('`anisotropy="estimate"`, soja98', turned, "isotropic", plain, 8)


def satellite():
    table = pd.read_csv(external("satellite.csv.gz"))
    train, test = (table[table.train == flag] for flag in (1, 0))
    fit = partial(geoxr.campaign(train, crs="EPSG:4326").spatlm.fit, "temperature ~ x + y")
    (plain, _), (ours, fitted) = in_turn([fit, partial(fit, anisotropy="estimate")], 3)
    yield within('`anisotropy="estimate"`, satellite', ours, "isotropic", plain, 4)

    time, found = timed(partial(fitted.spatlm.predict, test[["longitude", "latitude"]]))
    yield alone(f"Predicting its {len(test):,} hidden cells", time)
    error, sd = np.abs(test.temperature.values - found.pred_mean.values), found.pred_sd.values
    z, half = error / sd, norm.ppf(0.975) * sd
    scores = [
        error.mean(),
        np.sqrt(np.mean(error**2)),
        np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)),
        np.mean(2 * half + 40 * np.maximum(error - half, 0)),
    ]
    for (name, best), score in zip(_PUBLISHED.items(), scores, strict=True):
        yield name, f"{score:.2f}", f"best published, {best:.2f}", "", "lower", score < best
    share = np.mean(error <= half)
    yield "Coverage of 95%", f"{share:.3f}", "", "", "0.94 to 0.96", 0.94 <= share <= 0.96
