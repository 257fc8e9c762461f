from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geoxr.core.estimation import likelihood
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.solvers.choice import solver_for
from tests.core.model.test_coregionalization import MODELS, responses, somewhere


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize(("name", "rank"), [("plain", 1), ("nested", 3)])
def test_the_gradient_in_reverse_is_that_of_the_full_jet(name, rank, reml):
    field, scales = responses(3, 20)
    model, random = replace(MODELS[name], known_error=True), np.random.default_rng(0)
    known, weights = random.uniform(0.5, 2, (2, field.n))
    solver = solver_for(replace(field.rows, known=0.1 * known), 6)
    given = somewhere(JointModel.of(model, scales, rank)), field.columns, weights
    quick, full = solver.ascent(*given, reml=reml), solver.jet(*given)
    found, expected = (likelihood.derivatives(model.family, j, reml=reml)[0] for j in (quick, full))
    assert_allclose(found, expected[field.p :], atol=1e-7)
    model = replace(model, reml=reml)
    assert_allclose(*(likelihood.reduce(model, j.logdet, j.gram) for j in (quick, full)))


def test_a_sample_of_the_rows_gives_about_the_whole_curvature():
    field, scales = responses(3, 700)
    solver = solver_for(field.rows, 10)
    given = somewhere(JointModel.of(MODELS["plain"], scales, 3)), field.columns
    quick, full = solver.ascent(*given, reml=False), solver.jet(*given)
    ratios = np.linalg.eigvals(np.linalg.solve(full.traces, quick.traces)).real
    assert_allclose(ratios, 1, atol=0.4)
