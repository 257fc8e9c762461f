import numpy as np
import pytest
from numpy.testing import assert_allclose

from geoxr.core.estimation import tridiagonal


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("coupled", [1, 30, 70])
def test_every_shift_agrees_with_a_dense_solve(compiled, coupled):
    generator = np.random.default_rng(0)
    root, columns = generator.normal(size=(70, 70)), generator.normal(size=(70, 3))
    matrix, shifts = root @ root.T, np.array([1e-3, 1.0, 1e3])
    apart = np.arange(70) >= coupled
    matrix[(apart | apart[:, None]) & ~np.eye(70, dtype=bool)] = 0.0
    reduction = tridiagonal.reduced(np.tril(matrix), coupled)
    logdet, gram = tridiagonal.shifted(reduction, columns, shifts, compiled=compiled)
    dense = matrix + shifts[:, None, None] * np.eye(70)
    assert_allclose(logdet, np.linalg.slogdet(dense)[1])
    assert_allclose(gram, columns.T @ np.linalg.inv(dense) @ columns)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_matrix_that_rounding_made_indefinite_is_shifted_further(compiled):
    reduction = tridiagonal.reduced(np.ones((5, 5)) - 1e-9 * np.eye(5))
    logdet, gram = tridiagonal.shifted(reduction, np.eye(5), np.array([0, 1.0]), compiled=compiled)
    assert np.isfinite(logdet[0])
    assert_allclose(gram[1], np.linalg.inv(np.ones((5, 5)) + np.eye(5)), atol=1e-7)


def test_a_kept_reduction_is_made_once_and_never_changed():
    root, made = np.random.default_rng(0).normal(size=(9, 9)), []

    def matrix():
        made.append(1)
        return tridiagonal.reduced(root @ root.T)

    with tridiagonal.keeping({}):
        tridiagonal.recalled("key", matrix).reflectors[:] = 0
        again = tridiagonal.recalled("key", matrix)
    assert len(made) == 1
    assert_allclose(again.reflectors, tridiagonal.recalled("key", matrix).reflectors, 0)
    assert len(made) == 2
