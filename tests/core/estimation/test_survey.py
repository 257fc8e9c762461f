import numpy as np
import pytest

from geoxr.core.estimation import survey
from geoxr.core.estimation.problem import Problem
from geoxr.core.model import correlation
from geoxr.core.model.specification import Model
from geoxr.core.solvers.choice import solver_for
from tests.fields import field_of, simulate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["exponential", "gaussian"])
@pytest.mark.parametrize("sill", [0.0, 0.7])
def test_the_ridge_is_the_true_likelihood_even_where_it_is_nearly_flat(name, sill):
    field = field_of(simulate(200, sill=sill))
    problem = Problem(field, Model(correlation.named(name, None)), solver_for(field.rows, None))
    ridge = survey.survey(problem)
    true = [problem.evaluate(at).value for at in map(problem.start, ridge.ratio, ridge.log_range)]
    assert ridge.value == pytest.approx(true, abs=5e-3)


@pytest.mark.parametrize("name", ["exponential", "gaussian", "spherical"])
@pytest.mark.parametrize("weighted", [False, True])
def test_compiled_code_surveys_the_same_ridge(name, weighted):
    field, model = field_of(simulate(150)), Model(correlation.named(name, None))
    weights = np.random.default_rng(0).uniform(0.2, 2, field.n) if weighted else None
    plain, compiled = (
        survey.survey(Problem(field, model, solver_for(field.rows, neighbors), weights))
        for neighbors in (None, 10)
    )
    assert compiled.log_range == pytest.approx(plain.log_range)
    assert compiled.value == pytest.approx(plain.value, abs=1e-3)
