import pytest

from geoxr.core.estimation import survey as scan
from geoxr.core.estimation.problem import Problem
from geoxr.core.model import correlation
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.solvers.interface import solver_for
from tests.fields import arrays, simulate


@pytest.mark.parametrize("name", ["exponential", "gaussian"])
@pytest.mark.parametrize("sill", [0.0, 0.7])
def test_the_ridge_is_the_true_likelihood_even_where_it_is_nearly_flat(name, sill):
    field = Field.of(*arrays(simulate(200, sill=sill)))
    problem = Problem(field, Model(correlation.named(name, None)), solver_for(field.points, None))
    ridge = scan.survey(problem)
    true = [problem.evaluate(*at).value for at in zip(ridge.ratio, ridge.log_range, strict=True)]
    assert ridge.value == pytest.approx(true, abs=5e-3)
