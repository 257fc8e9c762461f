"""The maxima of sums of terms: a wider model's is never lower, and random starts find no higher."""

from dataclasses import replace

import numpy as np
import pytest

from geoxr.core.estimation import fitting, newton
from geoxr.core.estimation.problem import Problem
from geoxr.core.model.correlation import Matern
from geoxr.core.model.field import Field
from geoxr.core.model.lattice import Lattice
from geoxr.core.model.parameters import NUGGET, RHO_X, level_variance
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.solvers.choice import solver_for

BLOCK = level_variance("block")
AR1, EXPONENTIAL, APART = Model(None), Model(Matern(0.5)), Model(None, grounds=("a", "b"))
# In each, a model is nested in the next.
CHAINS = {
    "structures": [replace(EXPONENTIAL, structures=count) for count in (1, 2, 3)],
    "held values": [AR1.holding({NUGGET: 0.0, RHO_X: 0.5}), AR1.holding({NUGGET: 0.0}), AR1],
    "grounds": [AR1, APART, replace(APART, others=(BLOCK,))],
    "known error": [replace(each, known_error=True) for each in (AR1.holding({NUGGET: 0.0}), AR1)],
}


def problem_of(model, seed, *, apart=False):
    """A field of four terms, any of which may be absent, so that no model is quite right."""
    random = np.random.default_rng(seed)
    n = int(random.choice([40, 64]))
    cells = np.column_stack(np.divmod(random.permutation(72)[:n], 8)).astype(float)
    points = cells + random.uniform(-0.5, 0.5, (n, 2)) * (model.correlation is not None)
    distance, block = np.hypot(*(points[:, None] - points).T), np.arange(n) % 5
    known = random.uniform(0, 0.5, n) * model.known_error
    sizes = random.uniform(0, 1, 4) * (random.random(4) < 0.75)
    units = [
        (random.uniform(-0.5, 0.9, 2) ** np.abs(cells[:, None] - cells)).prod(axis=-1),
        np.exp(-distance / random.uniform(0.3, 6)),
        np.exp(-((distance / random.uniform(1, 5)) ** 2)),
        0.3 * (block[:, None] == block),
    ]
    sigma = np.tensordot(sizes[[2, 0, 1, 3]], units, 1) + np.diag(random.uniform(0.01, 0.4) + known)
    y = np.linalg.cholesky(sigma) @ random.normal(size=n)
    rows = Rows(points, (block,) * (BLOCK in model.others), known=known if known.any() else None)
    rows = rows.on_grounds(np.arange(n) // 5 % 2) if apart else rows
    rows = rows.on_lattices((Lattice(np.zeros(2), np.ones(2)),) * 2 * (model.correlation is None))
    field = Field.of(rows, np.column_stack([np.ones(n), random.normal(size=n)]), y)
    return Problem(field, replace(model, reml=bool(seed % 2)), solver_for(rows, None))


def random_start(problem, random):
    def drawn(parameter):
        if parameter.scale == "variance":
            return problem.field.variance * np.exp(random.uniform(-3, 0))
        ranged = parameter.scale == "range"
        return np.exp(random.uniform(-2, 2.5)) if ranged else random.uniform(-0.95, 0.98)

    return problem.model.covariance({each: drawn(each) for each in problem.model.parameters})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [*((name, 3) for name in CHAINS), ("structures", 10)])
def test_no_narrower_model_and_no_random_start_has_a_higher_maximum(name, seed):
    problems = [problem_of(model, seed, apart=name == "grounds") for model in CHAINS[name]]
    fits = [fitting.estimate(each.field, each.model, each.solver) for each in problems]
    assert all(fit.converged for fit in fits)
    assert (np.diff([fit.loglik for fit in fits]) > -1e-5).all()
    widest, random = replace(problems[-1], tolerance=1e-4), np.random.default_rng(seed)
    rivals = [newton.climb(widest, random_start(widest, random)).value for _ in range(4)]
    assert max(rivals) < fits[-1].loglik - fits[-1].constant + 1e-3
