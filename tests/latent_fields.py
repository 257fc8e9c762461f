"""Simulated counts, proportions and censored values over a Gaussian field."""

import numpy as np
import scipy

import geoxr

# The formula's left side and the options, for each column of `latent_field`.
KINDS = {
    "poisson": ("count", {"family": "poisson"}),
    "negbin": ("clumped", {"family": "negbin"}),
    "presence": ("present", {"family": "binomial"}),
    "out of 10": ("cbind(k, 10 - k)", {"family": "binomial"}),
    "censored": ("log(level)", {"censored": "below"}),
}


def latent_field(seed, sites, slope=0.0, censored=0.4):
    return geoxr.campaign(_columns(seed, sites, slope, censored)[0])


def latent_table(seed, sites, slope=0.0):
    """The same columns, with the true `mean` and the `latent` value, which has the nugget too."""
    table, truth = _columns(seed, sites, slope, 0.4)
    return table | truth


def _columns(seed, sites, slope, censored):
    """Random sites on 1 km², with an exponential signal of variance 0.6 and range 150 m.

    `a` is independent from site to site, and has this `slope`. `smooth` is another such signal, and
    has no effect. Counts have a median of about 3, and presence twice the latent value as log-odds.
    """
    generator = np.random.default_rng([seed, sites])
    points = 1000 * generator.random((sites, 2))
    root = np.linalg.cholesky(np.exp(-scipy.spatial.distance.cdist(points, points) / 150))
    signal, smooth = (root @ generator.normal(size=(sites, 2))).T
    a, noise = generator.normal(size=(2, sites))
    mean = slope * a + 0.6**0.5 * signal
    latent = mean + 0.15**0.5 * noise
    limit = np.quantile(latent, censored)
    table = {
        "x": points[:, 0],
        "y": points[:, 1],
        "a": a,
        "smooth": smooth,
        "count": generator.poisson(np.exp(1 + latent)),
        "clumped": generator.negative_binomial(2, 2 / (2 + np.exp(1 + mean))),
        "present": generator.binomial(1, scipy.special.expit(2 * mean)),
        "k": generator.binomial(10, scipy.special.expit(latent)),
        "level": np.exp(np.maximum(latent, limit)),
        "below": latent < limit,
    }
    return table, {"mean": mean, "latent": latent}


def fit_kind(ds, kind, terms="a", **options):
    left, own = KINDS[kind]
    return ds.spatlm.fit(f"{left} ~ {terms}", **own | options)
