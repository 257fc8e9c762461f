"""Products with the sparse weights that kriging each site from its neighbours gives."""

import numpy as np

from geoxr.core.model.compiled import kernel
from geoxr.core.runtime.arrays import Floats, Integers


@kernel
def gather(neighbors: Integers, weights: Floats, values: Floats) -> Floats:
    """Each target's weighted sum of its neighbours' rows of `values`."""
    result = np.zeros((len(neighbors), values.shape[1]))
    for row in range(len(neighbors)):
        for i in range(neighbors.shape[1]):
            site = neighbors[row, i]
            if site >= 0:
                for column in range(values.shape[1]):
                    result[row, column] += weights[row, i] * values[site, column]
    return result


@kernel
def whiten(
    stored: Integers, neighbors: Integers, weights: Floats, variances: Floats, values: Floats
) -> Floats:
    """Each site's standardized kriging error. `values` and the result are in the sites' order."""
    result, total = np.empty(values.shape), np.empty(values.shape[1])
    for row in range(len(neighbors)):
        own = stored[row]
        for column in range(len(total)):
            total[column] = values[own, column]
        for i in range(neighbors.shape[1]):
            if neighbors[row, i] >= 0:
                weight, other = weights[row, i], values[stored[neighbors[row, i]]]
                for column in range(len(total)):
                    total[column] -= weight * other[column]
        scale = 1 / np.sqrt(variances[row, 0])
        for column in range(len(total)):
            result[own, column] = scale * total[column]
    return result


@kernel
def scatter(neighbors: Integers, weights: Floats, values: Floats, result: Floats) -> None:
    """Subtract the transpose of `gather` from `result`."""
    for row in range(len(neighbors)):
        for i in range(neighbors.shape[1]):
            site = neighbors[row, i]
            if site >= 0:
                for column in range(values.shape[1]):
                    result[site, column] -= weights[row, i] * values[row, column]


@kernel
def accumulate(order: Integers, neighbors: Integers, weights: Floats, values: Floats) -> None:
    """Add to each site, in `order`, the weighted sum of its neighbours' finished values."""
    for row in order:
        for i in range(neighbors.shape[1]):
            site = neighbors[row, i]
            if site >= 0:
                for column in range(values.shape[1]):
                    values[row, column] += weights[row, i] * values[site, column]


@kernel
def distribute(order: Integers, neighbors: Integers, weights: Floats, values: Floats) -> None:
    """The transpose of `accumulate`."""
    for row in order[::-1]:
        for i in range(neighbors.shape[1]):
            site = neighbors[row, i]
            if site >= 0:
                for column in range(values.shape[1]):
                    values[site, column] += weights[row, i] * values[row, column]
