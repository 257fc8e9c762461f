"""The work that all refits on one set of sites share.

For one range, R = EΛEᵀ. After a rotation by Eᵀ, the likelihood of any response at any nugget
ratio costs O(np). A few dozen ranges then give every refit its whole likelihood surface. See
"Bootstrap" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.shared_places import has_spike
from geoxr.core.model.covariance import JITTER
from geoxr.core.model.parameters import RANGE, RATIO, SILL
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers import choice
from geoxr.core.solvers.dense import DenseSolver

_BYTES = 2 * 1024**3
_FEWEST_RANGES = 24
_RATIO_STEP = 0.36
_LARGEST_RATIO = 2e4


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of the surfaces. Ratios are even in log(ratio + offset)."""

    log_ranges: Floats
    log_shifts: Floats
    offset: float

    @classmethod
    def of(cls, fitted: Fitted) -> Self | None:
        """The grid for a fit's refits, or None if they cannot share their work."""
        model, field = fitted.model, fitted.field
        most = _BYTES // (8 * field.n**2)
        if (
            not choice.refits_share_spectra(model, field.rows, fitted.solver)
            or most < _FEWEST_RANGES
        ):
            return None
        if model.fixed.nugget is None and has_spike(field):
            return None
        log_ranges = _log_ranges(fitted, most)
        if model.fixed.ratio is not None:
            return cls(log_ranges, np.array([math.log(model.fixed.ratio + 1)]), 1.0)
        if model.fixed.nugget:
            offset, lowest = 0.0, 1e-7
        else:
            # The longest range has the smallest eigenvalue, and a ratio far below it is as zero.
            smallest = np.linalg.eigvalsh(_correlation(fitted, log_ranges[-1]))[0]
            offset = lowest = max(float(smallest), JITTER)
        return cls(
            log_ranges, _even(math.log(lowest), math.log(_LARGEST_RATIO), _RATIO_STEP), offset
        )

    def ratio(self, index: Floats) -> Floats:
        """The nugget ratio at a fractional index."""
        shifted = np.exp(np.interp(index, np.arange(len(self.log_shifts)), self.log_shifts))
        ratio: Floats = shifted - self.offset
        return np.where(ratio > 1e-12 * shifted, ratio, 0.0)

    def log_range(self, index: Floats) -> Floats:
        log_range: Floats = np.interp(index, np.arange(len(self.log_ranges)), self.log_ranges)
        return log_range


@dataclass(frozen=True, eq=False)
class Spectrum:
    """V = R + ratio · I at one range and all the grid's ratios, which are the first axis.

    `whitener` is the inverse Cholesky factor of QᵀV⁻¹Q. Under REML, `logdet` includes that
    matrix's.
    """

    vectors: Floats
    basis: Floats
    precision: Floats
    whitener: Floats
    logdet: Floats

    @classmethod
    def of(cls, fitted: Fitted, grid: Grid, log_range: float) -> Self:
        roots, vectors = np.linalg.eigh(_correlation(fitted, log_range))
        ratios = grid.ratio(np.arange(len(grid.log_shifts)))
        precision = 1 / (np.maximum(roots, 0.0) + np.maximum(ratios, JITTER)[:, None])
        # In column order, its products with the precisions are contiguous.
        basis = np.asfortranarray(vectors.T @ fitted.field.basis)
        gram = (basis.T * precision[:, None]) @ basis
        lower = np.linalg.cholesky(gram * (1 + 1e-14 * np.eye(basis.shape[1])))
        logdet = -np.log(precision).sum(axis=1)
        if fitted.model.reml:
            logdet += 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        return cls(vectors, basis, precision, np.linalg.inv(lower), logdet)

    def least_squares(self, responses: Floats) -> tuple[Floats, Floats]:
        """δ, (ratio, response), and γ, (ratio, column, response), for (site, response) values."""
        rotated = self.vectors.T @ responses
        n, p = self.basis.shape
        cross = (self.basis.T * self.precision[:, None]).reshape(-1, n) @ rotated
        white = self.whitener @ cross.reshape(len(self.precision), p, -1)
        delta = self.precision @ (rotated * rotated) - np.einsum("kab,kab->kb", white, white)
        return delta, self.whitener.transpose(0, 2, 1) @ white


def _correlation(fitted: Fitted, log_range: float) -> Floats:
    """The lower triangle of R."""
    unit = fitted.covariance.changed({SILL: 1.0, RANGE: math.exp(log_range)})
    return DenseSolver(fitted.field.rows).signal(unit)


def _even(low: float, high: float, step: float) -> Floats:
    return np.linspace(low, high, math.ceil((high - low) / step) + 1)


def _log_ranges(fitted: Fitted, most: int) -> Floats:
    correlation, extent = fitted.covariance.correlation, fitted.field.extent
    low, high = fitted.model.log_range_limits(extent, correlation)
    if correlation.smooth or low == high:
        return _even(low, high, max(0.42 * correlation.resolution, (high - low) / most))
    # The kinks lie between the smallest distance, below which R = I, and the largest.
    first, last = math.log(extent.smallest), math.log(extent.largest / fitted.covariance[RATIO])
    last = min(last, high - 0.5)
    kinked = _even(first, last, max(0.7 * correlation.resolution, (last - first) / (most - 12)))
    return np.concatenate([kinked, last + (high - last) * np.linspace(0, 1, 17)[1:] ** 1.6])
