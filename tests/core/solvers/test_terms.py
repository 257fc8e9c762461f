"""Each sum of terms against its textbook matrix, on every solver."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import special
from scipy.spatial.distance import cdist

from geoxr.core.estimation import likelihood
from geoxr.core.model.correlation import Matern
from geoxr.core.model.family import Gaussian
from geoxr.core.model.lattice import Lattice
from geoxr.core.model.parameters import (
    ANGLE,
    KAPPA,
    PASS_RANGE,
    PASS_VARIANCE,
    POWER,
    RATIO,
    level_variance,
)
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.solvers.choice import solver_for, solver_without_signal
from geoxr.core.solvers.dense import DenseSolver
from tests.fields import seeds

N, STEP = 30, np.array([1.5, 4.0])
EXPONENTIAL, BLOCK = Matern(0.5), level_variance("block")
ALONG = PASS_VARIANCE, PASS_RANGE
MODELS = {
    "structures": Model(EXPONENTIAL, structures=3),
    "turned structures": Model(EXPONENTIAL, structures=2, others=(ANGLE, RATIO, KAPPA)),
    "ar1": Model(None, others=(BLOCK,)),
    "two ar1": Model(None, structures=2),
    "known error": Model(EXPONENTIAL, known_error=True, others=(POWER, BLOCK)),
    "within": Model(None, grounds=("a", "b"), others=(BLOCK,)),
    "within, no levels": Model(EXPONENTIAL, grounds=("a", "b"), known_error=True),
    "within, turned": Model(EXPONENTIAL, grounds=("a", "b"), structures=2, others=(ANGLE, RATIO)),
    "along": Model(EXPONENTIAL, others=(ANGLE, RATIO, *ALONG)),
    "along, within": Model(None, grounds=("a", "b"), others=(*ALONG, BLOCK)),
    "shared": Model(EXPONENTIAL, others=(BLOCK,)),
}
SPANS = {"range": (3, 12), "correlation": (-0.7, 0.9), "angle": (10, 170), "log": (0.4, 0.9)}


def case(name, seed):
    """Plots of a grid with gaps, in no order, and a covariance at random values."""
    random, model = np.random.default_rng(seed), MODELS[name]
    cells = np.column_stack(np.divmod(random.permutation(42)[:N], 6))
    levels = (random.permutation(N) % 4,) if BLOCK in model.others else ()
    rows = Rows(cells * STEP, levels)
    if model.known_error:
        rows = replace(rows, known=random.uniform(0, 1, N), measured=random.uniform(1, 3, N))
    if PASS_RANGE in model.others:
        rows = replace(rows, passes=cells[:, 0] // 2)
    if model.grounds or name == "shared":
        rows = rows.on_grounds(random.permutation(N) % 2)
    rows = rows.on_lattices((Lattice(np.zeros(2), STEP),) * 2 * (model.correlation is None))
    values = {each: random.uniform(*SPANS.get(each.scale, (0.3, 1))) for each in model.parameters}
    columns = np.column_stack([np.ones(N), random.normal(size=(N, 2))])
    return rows, model.covariance(values), columns, random.uniform(0.5, 2, N)


def textbook(rows, covariance, weights):
    value = {each.name: number for each, number in covariance.by_parameter.items()}
    ground, sigma = rows.column("ground"), np.zeros((N, N))
    steps = np.rint(np.abs(rows.points[:, None] - rows.points) / STEP)
    for number, label in enumerate([f"[{each}]" for each in covariance.sum.grounds] or ["", ""]):
        own = np.diag(value[f"nugget{label}"] / weights)
        angle, kappa = np.radians(value.get(f"{ANGLE.name}{label}", 0)), value.get("kappa", 0.5)
        points = rows.points @ [[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]]
        points[:, 1] /= value.get(f"{RATIO.name}{label}", 1)
        for k in (f"{k}{label}" for k in ("", "_2", "_3") if f"partial_sill{k}{label}" in value):
            if f"range{k}" in value:
                u = np.maximum(cdist(points, points) / value[f"range{k}"], 1e-200)
                unit = 2 * (u / 2) ** kappa * special.kv(kappa, u) / special.gamma(kappa)
            else:
                unit = value[f"rho_x{k}"] ** steps[..., 0] * value[f"rho_y{k}"] ** steps[..., 1]
            own += value[f"partial_sill{k}"] * unit
        if rows.passes is not None:
            unit = np.exp(-cdist(rows.points, rows.points) / value[f"pass_range{label}"])
            own += value[f"pass_variance{label}"] * unit * (rows.passes[:, None] == rows.passes)
        sigma += own * np.outer(ground == number, ground == number)
    if rows.known is not None:
        sigma += np.diag(rows.known * rows.measured ** (2 * value.get("boxcox_lambda", 1) - 2))
    for codes in rows.levels:
        sigma += value["variance[block]"] * (codes[:, None] == codes)
    return sigma


@pytest.mark.parametrize("neighbors", [None, N - 1])
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=3)
@given(seeds)
def test_draws_have_the_terms_covariance(name, neighbors, seed):
    rows, covariance, columns, weights = case(name, seed)
    solver, sigma = solver_for(rows, neighbors), textbook(rows, covariance, weights)
    root = solver.factor(covariance, weights).color(np.eye(N))
    assert_allclose(root @ root.T, sigma, atol=1e-9)
    logdet, gram = solver.pieces(covariance, columns, weights)
    assert logdet == pytest.approx(np.linalg.slogdet(sigma)[1])
    assert_allclose(gram, columns.T @ np.linalg.solve(sigma, columns), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 5])
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=1)
@given(seeds)
def test_derivatives_match_finite_differences(name, neighbors, seed):
    rows, origin, columns, weights = case(name, seed)
    solver = solver_for(rows, neighbors)
    # The power is profiled, not climbed, so it has no derivatives.
    climbed = [at for at, each in enumerate(origin.parameters) if each != POWER]

    def differences(function):
        steps = [
            [function(origin.changed({each: each.moved(origin[each], s)})) for s in (1e-5, -1e-5)]
            for each in (origin.parameters[at] for at in climbed)
        ]
        return np.array([(up - down) / 2e-5 for up, down in steps])

    found = solver.jet(origin, columns, weights, second=True)
    solved = solver.factor(origin, weights).solve_derivatives(columns)
    for analytic, function in [
        (found.logdet1, lambda at: solver.pieces(at, columns, weights)[0]),
        (found.gram1, lambda at: solver.pieces(at, columns, weights)[1]),
        (found.logdet2, lambda at: solver.jet(at, columns, weights).logdet1),
        (found.gram2, lambda at: solver.jet(at, columns, weights).gram1),
        (solved, lambda at: solver.factor(at, weights).solve(columns)),
    ]:
        assert_allclose(analytic[climbed], differences(function), atol=2e-5 * abs(analytic).max())
    if neighbors is None:
        slopes = differences(lambda at: textbook(rows, at, weights))
        slopes = np.linalg.solve(textbook(rows, origin, weights), slopes)
        traces = np.einsum("jab,kba->jk", slopes, slopes)
        assert_allclose(found.traces[np.ix_(climbed, climbed)], traces, atol=1e-6)


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", ["ar1", "known error", "within"])
def test_the_average_information_follows_its_formula(name, flat, reml):
    rows, covariance, columns, weights = case(name, 1)
    if flat:
        covariance = covariance.changed({each.sill: 0.0 for each in covariance.sum.signals})
        solver = solver_without_signal(rows, solver_for(rows, None))
        jet = solver.ascent(covariance, columns, weights, reml=reml)
    else:
        jet = DenseSolver(rows).factor(covariance, weights).averaged_jet(columns, reml=reml)
    sills = [each.sill for each in covariance.sum.signals] * flat
    kept = [at for at, each in enumerate(covariance.parameters) if each not in (*sills, POWER)]
    sigma, design = textbook(rows, covariance, weights), columns[:, :-1]
    solved = np.linalg.solve(sigma, design)
    projection = np.linalg.inv(sigma) - solved @ np.linalg.solve(design.T @ solved, solved.T)
    moved = (
        covariance.changed({each: each.moved(covariance[each], 1e-7)})
        for each in (covariance.parameters[at] for at in kept)
    )
    slopes = np.array([(textbook(rows, each, weights) - sigma) / 1e-7 for each in moved])
    working = slopes @ projection @ columns[:, -1]
    information = likelihood.average_information(Gaussian(), jet, reml=reml)[np.ix_(kept, kept)]
    assert_allclose(information, working @ projection @ working.T / 2, atol=1e-5)
    gradient = likelihood.derivatives(Gaussian(), jet, reml=reml)[0][kept]
    traced = projection if reml else np.linalg.inv(sigma)
    expected = working @ projection @ columns[:, -1] - np.einsum("ab,jab->j", traced, slopes)
    assert_allclose(gradient, expected / 2, atol=1e-5)
