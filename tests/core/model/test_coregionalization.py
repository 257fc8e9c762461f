from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate
from geoxr.core.model.coregionalization import JointModel, joint_field
from geoxr.core.model.correlation import Matern
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import ANGLE, KAPPA, NUGGET, RATIO, level_variance
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Fixed, Model
from geoxr.core.solvers.choice import solver_for

pytestmark = pytest.mark.slow

MODELS = {
    "plain": Model(Matern(0.5)),
    "nested": Model(Matern(1.5), structures=2, others=(ANGLE, RATIO, KAPPA)),
    "random": Model(Matern(0.5), others=(level_variance("block"),), known_error=True),
}


def responses(count, sites, seed=0, blocks=False, grounds=False):
    """Fields that share a pattern, each measured at about two thirds of the sites."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 10, (sites, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    patterns = np.linalg.cholesky(np.exp(-distances / 2)) @ random.normal(size=(sites, count + 1))
    values = patterns[:, :1] + 0.5 * patterns[:, 1:] + 0.4 * random.normal(size=(sites, count))
    parts, samples = [], []
    for at in range(count):
        own = np.flatnonzero(random.random(sites) < 0.7)
        rows = Rows(points[own], (own % 3,) * blocks, known=np.full(len(own), 0.01 * blocks))
        rows = rows.on_grounds(own % 2) if grounds else rows
        design = np.column_stack([np.ones(len(own)), points[own, 0]])
        parts.append(Field.of(rows, design, 10.0**at * values[own, at]))
        samples.append(own)
    return joint_field(parts, samples), [part.variance**0.5 for part in parts]


def somewhere(model):
    random = np.random.default_rng(1)
    return model.covariance({each: random.uniform(0.3, 0.9) for each in model.parameters})


def test_the_matrix_is_the_linear_model_of_coregionalization():
    field, scales = responses(3, 12)
    covariance, rows = somewhere(JointModel.of(MODELS["plain"], scales, 3)), field.rows
    nugget, signal = (each[np.ix_(rows.response, rows.response)] for each in covariance.matrices)
    distances = np.linalg.norm(rows.points[:, None] - rows.points, axis=-1)
    expected = nugget * (distances == 0) + signal * np.exp(-distances / covariance.numbers[-1])
    assert_allclose(np.tril(solver_for(rows, None).factor(covariance).dense()), np.tril(expected))


@pytest.mark.parametrize("neighbors", [None, 6])
@pytest.mark.parametrize(("name", "rank"), [("plain", 1), ("nested", 3), ("random", 3)])
def test_derivatives_match_differences(name, rank, neighbors):
    field, scales = responses(3, 14, blocks=name == "random", grounds=name == "plain")
    covariance = somewhere(JointModel.of(MODELS[name], scales, rank))
    solver = solver_for(field.rows, neighbors)
    jet = solver.jet(covariance, field.columns)
    for at, (each, value) in enumerate(covariance.by_parameter.items()):
        ends = (covariance.changed({each: each.moved(value, step)}) for step in (1e-4, -1e-4))
        (high, above), (low, below) = (solver.pieces(end, field.columns) for end in ends)
        assert jet.logdet1[at] == pytest.approx((high - low) / 2e-4, rel=1e-3, abs=1e-5)
        assert_allclose(jet.gram1[at], (above - below) / 2e-4, rtol=1e-3, atol=1e-4)


def test_vecchia_with_all_neighbours_is_exact():
    field, scales = responses(3, 12)
    covariance = somewhere(JointModel.of(MODELS["nested"], scales, 2))
    exact, other = (
        solver_for(field.rows, count).jet(covariance, field.columns)
        for count in (None, field.n - 1)
    )
    for name in ("logdet", "gram", "logdet1", "gram1", "traces"):
        assert_allclose(getattr(other, name), getattr(exact, name), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["plain", "random"])
def test_the_maximum_is_flat_and_above_those_of_narrower_models(name):
    field, scales = responses(2, 60, blocks=name == "random")
    plain, solver = MODELS[name], solver_for(field.rows, None)
    silent = replace(plain, fixed=Fixed.of({NUGGET: 0.0}))
    fits = [
        estimate(field, JointModel.of(model, scales, 0), solver)
        for model in (silent, plain, replace(plain, structures=2))
    ]
    assert np.diff([each.loglik for each in fits]).min() > -1e-5
    best = Fitted(field, fits[1].model, solver, fits[1].covariance)
    gradient = likelihood.derivatives(best.family, best.jet())[0]
    assert np.abs(gradient[best.free]).max() < 0.05
