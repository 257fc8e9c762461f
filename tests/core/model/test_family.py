import numpy as np
import pytest
from scipy import integrate, stats

from geoxr.core.model.family import Gaussian, Slash, named

FAMILIES = [Gaussian(), named("t", df=5), named("t", eta=0.2), Slash(0.25), Slash(0.9)]
each_family = pytest.mark.parametrize("family", FAMILIES, ids=repr)


def test_the_t_density():
    expected = stats.multivariate_t(np.zeros(3), df=5).logpdf([1, 2, 0])
    assert named("t", df=5).log_density(5.0, 3) == pytest.approx(expected)


@pytest.mark.parametrize("delta", [0.1, 6.0, 90.0])
def test_the_slash_density(delta):
    def joint(v):
        precision = v / 0.75
        return (
            stats.beta(4, 1).pdf(v) * (precision / 2 / np.pi) ** 3 * np.exp(-precision * delta / 2)
        )

    expected = np.log(integrate.quad(joint, 0, 1, epsabs=0)[0])
    assert Slash(0.25).log_density(delta, 6) == pytest.approx(expected)


@pytest.mark.parametrize("eta", [1e-4, 0.25, 0.99])
@pytest.mark.parametrize("n", [5, 10**6])
def test_slash_neither_underflows_nor_overflows(eta, n):
    values = Slash(eta).log_density(n * np.geomspace(1e-6, 1e6, 40), n)
    assert np.isfinite(values).all()
    assert (np.diff(values) < 0).all()


@each_family
@pytest.mark.parametrize("delta", [3.0, 20.0, 200.0])
def test_the_weight_is_the_slope_of_the_log_density(family, delta):
    step, (weight, slope) = 1e-4, family.weight(delta, 20)
    rise = family.log_density(delta + step, 20) - family.log_density(delta - step, 20)
    assert weight == pytest.approx(-rise / step, rel=1e-6)
    change = family.weight(delta + step, 20)[0] - family.weight(delta - step, 20)[0]
    assert slope == pytest.approx(change / (2 * step), rel=1e-5)


@each_family
def test_the_scale_factor_is_a_fixed_point(family):
    k = family.scale_factor(50)
    assert family.weight(50 / k, 50)[0] == pytest.approx(k)


@each_family
def test_expectations_agree_with_simulation(family):
    generator, n = np.random.default_rng(0), 8
    v = family.draw(generator, 200_000)
    delta = generator.chisquare(n, len(v)) / v
    product = (family.log_density(delta * 0.9999, n) - family.log_density(delta * 1.0001, n)) * 1e4
    expected = (product**2 / delta).mean() / n, (product**2).mean() / (n * (n + 2))
    assert family.information_factors(n) == pytest.approx(expected, rel=0.01)
    small = delta < 30
    posterior = np.broadcast_to(family.variance_factor(delta, n), v.shape)
    assert posterior[small].mean() == pytest.approx((1 / v[small]).mean(), rel=0.01)
