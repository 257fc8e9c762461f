"""A new count's distribution, and the scores of held-out counts and limits."""

import numpy as np
import pytest
import scipy

from geoxr.core.holdout.forecast import Forecast
from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.counts import Binomial, NegativeBinomial, Poisson
from geoxr.core.model.observations.new_sample import NewCount
from geoxr.core.model.parameters import DISPERSION
from geoxr.core.model.transform import Link, Transform

LOG, LOGIT = Transform((Link("power"),)), Transform((Link("logit"),))
SIZE, ZERO = {DISPERSION: 0.8}, np.zeros(1)
SAMPLES = {
    "poisson": NewCount(LOG, Poisson(ZERO, ZERO + np.log(4)), SIZE),
    "negbin": NewCount(LOG, NegativeBinomial(ZERO, ZERO), SIZE),
    "binomial": NewCount(LOGIT, Binomial(ZERO, ZERO, ZERO + 30), SIZE),
}


@pytest.mark.parametrize("new", SAMPLES.values(), ids=SAMPLES)
def test_quantiles_and_chances_are_those_of_the_mixture(new):
    mean, sd = np.array([-3, 0, 0.5, 1, 5.0]), np.array([2, 0, 0.4, 1.5, 0.3])
    scores = np.linspace(-7, 7, 1501)[:, None]
    weights = scipy.special.softmax(-(scores[:, 0] ** 2) / 2)
    count = new.like.distribution(mean + sd * scores, SIZE)
    for share in (0.025, 0.5, 0.975):
        found = new.quantile(mean, sd, share) * new.size
        np.testing.assert_allclose(found, found.round())
        assert (weights @ count.cdf(found.round()) > share - 1e-3).all()
        assert (weights @ count.cdf(found.round() - 1) < share + 1e-3).all()
    for limit in (-1, 0, 3, 29, 600):
        chance = new.exceedance(mean, sd, limit / new.size)
        np.testing.assert_allclose(chance, weights @ count.sf(limit), atol=1e-3)


def test_many_places_get_the_quantiles_that_few_do():
    mean, sd = np.random.default_rng(0).uniform([-2, 0], [5, 1], (1600, 2)).T
    many = SAMPLES["poisson"].quantile(mean, sd, 0.975)
    assert (many[:100] == SAMPLES["poisson"].quantile(mean[:100], sd[:100], 0.975)).all()


@pytest.mark.parametrize("kind", [*SAMPLES, "censored"])
def test_a_true_forecast_scores_as_it_should(kind):
    generator, count = np.random.default_rng(1), 2000
    mean, sd = generator.normal(-1, 0.5, count), np.full(count, 0.6)
    latent = mean + sd * generator.normal(size=count)
    if kind == "censored":
        observed = Censored(np.clip(latent, -1.2, 0), (latent > 0) - 1 * (latent < -1.2))
    else:
        observed = SAMPLES[kind].like.take(np.zeros(count, int)).draw(latent, SIZE, generator)
    forecast = Forecast(mean, sd, np.full(count, 1e6), observed, SIZE)
    scores = forecast.scores()[2]
    assert scores["coverage"] == pytest.approx(0.95, abs=0.012)
    assert scores["mean_reduced_error"] == pytest.approx(0, abs=0.06)
    assert scores["sd_reduced_error"] == pytest.approx(1, abs=0.08)
    worse = Forecast(mean + 0.4, sd, forecast.error, observed, SIZE).scores()[2]
    assert all(worse[name] > scores[name] for name in ("rmse", "crps", "log_score"))
    if kind == "censored":
        assert scores["rmse"] == pytest.approx(np.std(latent - mean), rel=0.03)
