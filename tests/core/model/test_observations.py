"""Each kind of observation against scipy's distributions and a fine quadrature."""

import numpy as np
import pytest
import scipy

from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.counts import Binomial, NegativeBinomial, Poisson
from geoxr.core.model.parameters import DISPERSION

VALUES, OFFSET = np.array([0.0, 0, 1, 7, 400, 0, 3]), np.array([0.0, 1, -1, 0, 2, 0, 0])
MEAN, SD = np.array([0.0, -2, 1, 3, 2, 1, 0.5]), np.array([1.0, 3, 0.5, 2, 1, 5, 0.01])
PARAMETERS = {DISPERSION: 1.7}
COUNTS = [
    Poisson(VALUES, OFFSET),
    NegativeBinomial(VALUES, OFFSET),
    Binomial(VALUES, OFFSET, np.array([1.0, 20, 1, 9, 500, 1, 3])),
]
SCORES = np.linspace(-9, 9, 6001)[:, None]
MASS = scipy.stats.norm.pdf(SCORES) * 18 / 6000


def assert_matches(match, joint):
    """The pseudo-observation gives the mean and the variance of this joint density."""
    latent, total = MEAN + SD * SCORES, joint.sum(axis=0)
    mean = (joint * latent).sum(axis=0) / total
    variance = (joint * (latent - mean) ** 2).sum(axis=0) / total
    share = SD**2 / (SD**2 + match.variance)
    np.testing.assert_allclose(match.log_density, np.log(total), atol=2e-3)
    np.testing.assert_allclose((MEAN + share * (match.response - MEAN) - mean) / SD, 0, atol=2e-3)
    np.testing.assert_allclose(share * match.variance, variance, rtol=5e-3)


@pytest.mark.parametrize("counts", COUNTS, ids=lambda each: type(each).__name__)
def test_a_count_is_matched_in_mean_and_variance_and_has_its_chances(counts):
    given = counts.distribution(np.minimum(MEAN + SD * SCORES, 25), PARAMETERS)
    assert_matches(counts.match(MEAN, SD**2, PARAMETERS), MASS * given.pmf(VALUES))
    chances = [(MASS * given.cdf(VALUES - k)).sum(axis=0) for k in (1, 0)]
    np.testing.assert_allclose(counts.chances(MEAN, SD**2, PARAMETERS), chances, atol=5e-3)


def test_the_score_is_the_slope_in_the_log_of_the_dispersion():
    def at(step):
        return COUNTS[1].match(MEAN, SD**2, {DISPERSION: 1.7 * np.exp(step)})

    slope = (at(1e-4).log_density - at(-1e-4).log_density) / 2e-4
    np.testing.assert_allclose(at(0).score, slope, atol=1e-3)


def test_a_limit_is_matched_to_the_truncated_normal():
    marks = np.array([-1, 1, -1, 1, -1, 1, -1])
    limits = MEAN + SD * np.array([0.0, 0.3, -0.9, 1.5, 1.2, -0.6, -1.8]) + SD * 0.0015
    joint = MASS * (marks * (MEAN + SD * SCORES - limits) > 0)
    assert_matches(Censored(limits, marks).match(MEAN, SD**2, {}), joint)


def test_drawn_values_are_censored_at_limits_that_the_data_have():
    data = Censored(np.array([1.0, 2, 1.5, 3, 9, 0.5]), np.array([-1, -1, 0, 0, 1, 0]))
    low = data.draw(np.full(6, -5.0), {}, np.random.default_rng(0))
    high = data.draw(np.full(6, 20.0), {}, np.random.default_rng(0))
    assert low.values[[0, 1, 2, 5]].tolist() == [1, 2, 1, -5]
    assert low.marks.tolist() == [-1, -1, -1, -1, -1, 0]
    assert (high.values.tolist(), high.marks.tolist()) == ([9] * 6, [1] * 6)
