"""Interpolation on the cube [−1, 1]ᵏ, with few nodes in the directions that are easy.

Each direction has a cost for each degree, and the terms are those within a budget. With Leja's
sequence along each axis, there is one node for each term.
"""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.core.runtime.lazy import lazy

_HIGHEST_DEGREE = 16
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Polynomials:
    """`degrees` is (term, direction). Functions are the columns of their values at `nodes`."""

    degrees: Integers

    @classmethod
    def within(cls, costs: Floats, budget: float) -> Self:
        """The terms whose degrees cost no more than the budget, the cheapest first."""
        terms: list[tuple[int, ...]] = [()]
        for _ in costs:
            longer = (
                (*term, d) for term, d in itertools.product(terms, range(_HIGHEST_DEGREE + 1))
            )
            terms = [term for term in longer if costs[: len(term)] @ term <= budget]
        return cls(np.array(sorted(terms, key=lambda term: costs @ term)))

    @property
    def nodes(self) -> Floats:
        nodes: Floats = _leja()[self.degrees]
        return nodes

    @lazy
    def _to_coefficients(self) -> Floats:
        return np.linalg.inv(self._terms(self.nodes, np.zeros(self.degrees.shape[1], int)))

    def weights(self, places: Floats) -> Floats:
        """What each node counts in the value at each place, (place, node)."""
        weights: Floats = self._terms(places, 0 * self.degrees[0]) @ self._to_coefficients
        return weights

    def maxima(self, values: Floats, start: Floats) -> tuple[Floats, Flags]:
        """Where each function peaks in the cube, by Newton's method, and whether that settled."""
        coefficients, axes = (self._to_coefficients @ values).T, np.eye(len(start), dtype=int)
        places, settled = np.tile(start, (len(coefficients), 1)), np.zeros(len(coefficients), bool)

        def derivative(orders: Integers) -> Floats:
            found: Floats = np.vecdot(self._terms(places, orders), coefficients)
            return found

        for _ in range(_MOST_STEPS):
            gradient = np.array([derivative(a) for a in axes]).T
            curvature = -np.array([[derivative(a + b) for a in axes] for b in axes]).T
            free = np.where(gradient > 0, places < 1, places > -1)
            roots, vectors = np.linalg.eigh(
                np.where(free[:, None] & free[..., None], curvature, axes)
            )
            along = np.einsum("cij,ci->cj", vectors, gradient * free) / np.maximum(abs(roots), 1e-9)
            step = np.einsum("cij,cj->ci", vectors, along)
            # A function that has settled stays put, so that it does not depend on the others.
            settled |= np.vecdot(gradient, step) < 1e-10
            if settled.all():
                break
            step /= np.maximum(4 * np.abs(step).max(axis=1, keepdims=True), 1)
            places = np.clip(places + step * ~settled[:, None], -1, 1)
        return places, settled

    def _terms(self, places: Floats, orders: Integers) -> Floats:
        """Each term's derivative of these orders, (place, term)."""
        terms = np.ones((len(places), len(self.degrees)))
        for place, order, degrees in zip(places.T, orders, self.degrees.T, strict=True):
            terms *= (
                chebyshev.chebvander(place, _HIGHEST_DEGREE - order) @ _slopes(order)[:, degrees]
            )
        return terms


@cache
def _slopes(order: int) -> Floats:
    slopes: Floats = chebyshev.chebder(np.eye(_HIGHEST_DEGREE + 1), order)
    return slopes


@cache
def _leja() -> Floats:
    """From 0, each is the point whose distances to those before it have the largest product."""
    candidates, chosen = np.linspace(-1, 1, 2001), [0.0]
    while len(chosen) <= _HIGHEST_DEGREE:
        chosen.append(candidates[np.abs(candidates[:, None] - chosen).prod(axis=1).argmax()])
    return np.array(chosen)
