import numpy as np
from numpy.testing import assert_allclose

from geoxr.core.estimation import tridiagonal


def test_every_shift_agrees_with_a_dense_solve():
    generator = np.random.default_rng(0)
    root, columns = generator.normal(size=(70, 70)), generator.normal(size=(70, 3))
    matrix, shifts = root @ root.T, np.array([1e-3, 1.0, 1e3])
    logdet, gram = tridiagonal.shifted(np.tril(matrix), columns, shifts)
    dense = matrix + shifts[:, None, None] * np.eye(70)
    assert_allclose(logdet, np.linalg.slogdet(dense)[1])
    assert_allclose(gram, columns.T @ np.linalg.inv(dense) @ columns)
