import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from geoxr.core.estimation import likelihood
from geoxr.core.model import correlation, family
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import ANGLE, KAPPA, POWER, RATIO, level_variance
from geoxr.core.model.rows import Rows
from geoxr.core.solvers.choice import solver_for
from tests.fields import (
    COVARIANCES,
    FAMILIES,
    arrays,
    covariance_at,
    dense_covariance,
    field_of,
    seeds,
    simulate,
)

pytestmark = pytest.mark.slow


def correlation_of(model):
    return correlation.named(model.get("covariance", "matern"), model.get("kappa"))


@settings(max_examples=30)
@given(
    seeds,
    st.sampled_from(COVARIANCES),
    st.sampled_from([*FAMILIES, {"reml": True}]),
    st.sampled_from([None, 6]),
)
def test_analytic_derivatives_match_finite_differences(seed, model, options, neighbors):
    field, reml = field_of(simulate(25, seed)), "reml" in options
    kind = family.named(options.get("family"), options.get("df"), options.get("eta"))
    solver, weights = solver_for(field.rows, neighbors), np.linspace(0.5, 2, 25)

    def covariance(theta):
        return covariance_at(correlation_of(model), *theta[2:4], np.exp(theta[4]))

    def loglik(theta):
        factor = solver.factor(covariance(theta), weights)
        white = factor.whiten(field.columns)
        error = white @ np.append(-theta[:2], 1)
        penalty = reml * np.linalg.slogdet(white[:, :2].T @ white[:, :2])[1]
        return kind.log_density(error @ error, 25) - (factor.logdet + penalty) / 2

    theta = np.array([0, 0, 0.4, 0.8, 5.3])
    jet = solver.jet(covariance(theta), field.columns, weights, second=True)
    theta[:2] = likelihood.least_squares(jet.gram)[0]
    gradient, hessian = likelihood.derivatives(kind, jet, reml=reml)

    def difference(function, size):
        steps = size * np.eye(5)
        return lambda at: (
            np.array([function(at + s) - function(at - s) for s in steps]) / (2 * size)
        )

    assert_allclose(gradient, difference(loglik, 1e-5)(theta), rtol=1e-5, atol=1e-6)
    numerical = difference(difference(loglik, 1e-4), 1e-4)(theta)
    assert_allclose(hessian, numerical, atol=1e-3 * abs(numerical).max())


@pytest.mark.parametrize("shape", [{}, {"df": 5}], ids=str)
def test_the_expected_information_follows_its_formula(shape):
    points, design, y = arrays(simulate(30))
    field, theta = Field.of(Rows(points), design, y), np.array([0.3, 0.7, 5.0])

    def sigma(at):
        return dense_covariance(points, *at[:2], np.exp(at[2]))

    inverse = np.linalg.inv(sigma(theta))
    slopes = np.array([inverse @ (sigma(theta + s) - sigma(theta - s)) for s in 1e-5 * np.eye(3)])
    slopes, f = slopes / 2e-5, 35 / 37 if shape else 1
    traces = np.einsum("jaa->j", slopes)
    expected = f / 2 * np.einsum("jab,kba->jk", slopes, slopes)
    expected += (f - 1) / 4 * np.outer(traces, traces)
    covariance = covariance_at(correlation.Matern(0.5), 0.3, 0.7, np.exp(5.0))
    jet = solver_for(field.rows, None).jet(covariance, field.columns)
    information = likelihood.expected_information(family.named("t", **shape), jet)
    assert_allclose(information[2:, 2:], expected, rtol=1e-6)
    assert_allclose(information[:2, :2], f * field.basis.T @ inverse @ field.basis, atol=1e-9)


@settings(max_examples=12)
@given(seeds, st.sampled_from([None, 6]), st.floats(0.3, 6))
def test_every_parameters_derivatives_match_finite_differences(seed, neighbors, kappa):
    groups = np.arange(25) % 4, np.arange(25) // 9
    field = field_of(simulate(25, seed), groups)
    solver, weights = solver_for(field.rows, neighbors), np.linspace(0.5, 2, 25)
    others = {ANGLE: 40.0, RATIO: 0.6, KAPPA: kappa, POWER: 1.0}
    others |= {level_variance("g"): 0.3, level_variance("h"): 0.2}
    origin = covariance_at(correlation.Matern(kappa), 0.4, 0.8, 150.0, others)

    def moved(at, step):
        parameter = origin.parameters[at]
        return origin.changed({parameter: parameter.moved(origin[parameter], step)})

    def differences(function):
        steps = [[function(moved(at, s)) for s in (1e-5, -1e-5)] for at in range(9)]
        return np.array([(up - down) / 2e-5 for up, down in steps])

    def jet(covariance, **options):
        return solver.jet(covariance, field.columns, weights, **options)

    def gram(covariance):
        white = solver.factor(covariance, weights).whiten(field.columns)
        return white.T @ white

    found, factor = jet(origin, second=True), solver.factor(origin, weights)
    for analytic, function in [
        (found.logdet1, lambda at: solver.factor(at, weights).logdet),
        (found.gram1, gram),
        (found.logdet2, lambda at: jet(at).logdet1),
        (found.gram2, lambda at: jet(at).gram1),
        (
            factor.solve_derivatives(field.columns),
            lambda at: solver.factor(at, weights).solve(field.columns),
        ),
    ]:
        assert_allclose(analytic, differences(function), atol=2e-5 * abs(analytic).max())
    if neighbors is None:

        def sigma(covariance):
            root = solver.factor(covariance, weights).color(np.eye(25))
            return root @ root.T

        slopes = np.linalg.inv(sigma(origin)) @ differences(sigma)
        assert_allclose(found.traces, np.einsum("jab,kba->jk", slopes, slopes), atol=1e-6)
