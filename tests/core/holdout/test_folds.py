import numpy as np
import pytest

from geoxr.core.holdout.folds import sampled_with_extremes


def test_a_sample_keeps_the_mean_square_that_a_few_spikes_hold():
    errors = np.random.default_rng(0).normal(size=20_000)
    errors[[5, 7_000, 19_999]] = 300, -200, 400
    chosen, weights = sampled_with_extremes(np.abs(errors), 1000)
    assert (len(chosen), weights.sum()) == (1000, pytest.approx(20_000))
    assert np.average(errors[chosen] ** 2, weights=weights) == pytest.approx(
        np.mean(errors**2), 0.01
    )
