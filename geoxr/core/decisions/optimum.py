"""The most profitable rate of each zone and of the field, and the gain from zoning.

Intervals are percentiles over draws of the coefficients. The gain is
corrected for optimism by a parametric bootstrap. See "The economic optimum" in `docs/methods.md`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.inference.contrasts import Trend
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Flags, Floats, Integers

# The end of a 95% interval is then good to a twentieth of a standard error. More take longer.
_DRAWS = 4000
# A band is only looked at, so it takes one draw in this many, which spares most of the sorting.
_THINNING = 4
# Nodes of the quadrature for a mean in own units, which trade time for a rough transform's digits.
_NODES = 8


@dataclass(frozen=True, eq=False)
class Curves:
    """Each zone's modelled response, had all its sites been given each of the `rates`.

    `shifts`, (zone, rate, column), is what that adds to the zone's mean row of X, and `observed`
    its mean response as it was. Behind counts or limits that is not seen: it has the standard
    deviation `doubt`, and `shifts` also has how it moves with the coefficients. `spread`, (zone,
    rate), is the standard deviation of its sites. `allowed` has the rates to choose from, with a
    last row for the flat rate. A curve that is not `continuous` exists at the rates alone.
    """

    rates: Floats
    shares: Floats
    observed: Floats
    doubt: Floats
    shifts: Floats
    spread: Floats
    allowed: Flags
    continuous: bool
    transform: Transform

    def responses(self, coefficients: Floats) -> Iterator[Floats]:
        """Means in own units, (draw, rate), of each zone in turn and then of the whole field.

        A single row is the estimate. Of several, each also draws the zones' own errors.
        """
        field = np.zeros((len(coefficients), len(self.rates)))
        errors = np.random.default_rng(1).standard_normal((len(self.shares), len(field), 1))
        errors -= errors.mean(axis=1, keepdims=True)
        for zone, share in enumerate(self.shares):
            modelled = self.observed[zone] + coefficients @ self.shifts[zone].T
            modelled += self.doubt[zone] * errors[zone]
            own = self.transform.mean(modelled, self.spread[zone], _NODES)
            field += share * own
            yield own
        yield field

    def best(self, profit: Floats, zone: int) -> Integers:
        """The place among the rates of each draw's highest profit."""
        found: Integers = np.where(self.allowed[zone], profit, -np.inf).argmax(axis=1)
        return found

    def peak(self, profit: Floats, zone: int) -> Floats:
        """Each draw's best rate: the vertex of a parabola through the best and its neighbours."""
        at = self.best(profit, zone)
        peak: Floats = self.rates[at]
        allowed = np.pad(self.allowed[zone], 1)
        draws = np.flatnonzero(allowed[at] & allowed[at + 2] & self.continuous)
        near = at[draws] + np.array([[-1], [0], [1]])
        rates = self.rates[near]
        rise, fall = np.diff(profit[draws, near], axis=0) / np.diff(rates, axis=0)
        # The first of equal profits is the best, so `rise` is above 0.
        peak[draws] = (rates[0] + rates[1] + (rates[2] - rates[0]) * rise / (rise - fall)) / 2
        return peak


@dataclass(frozen=True, eq=False)
class Optimum:
    """Each array ends in an estimate and the two ends of its interval.

    `rate` is (zone, 3) and `response` (zone, rate, 3), with the whole field last. `gain` is
    corrected for optimism, and `apparent_gain` is not.
    """

    rate: Floats
    response: Floats
    gain: Floats
    apparent_gain: float

    @classmethod
    def of(cls, curves: Curves, trend: Trend, price: float, cost: float, level: float) -> Self:
        estimate = trend.field.to_coefficients @ trend.estimate
        costs, ends = cost * curves.rates, [(1 - level) / 2, (1 + level) / 2]
        fitted = np.concatenate(list(curves.responses(estimate[None])))
        profit = price * fitted - costs
        errors, scales = _errors(trend, _degrees(curves, trend, profit))
        draws, rates, bands = estimate + scales * errors, [], []
        for zone, drawn in enumerate(curves.responses(draws)):
            best = curves.peak(profit[[zone]], zone)[0]
            low, high = np.quantile(
                curves.peak(price * drawn - costs, zone), ends, method="nearest"
            )
            rates.append([best, min(low, best), max(high, best)])
            band = np.quantile(drawn[::_THINNING], ends, axis=0)
            bands.append(np.column_stack([fitted[zone], *band]))
        response = np.where(curves.allowed[..., None], bands, np.nan)
        if len(curves.shares) == 1:
            return cls(np.array(rates), response, np.zeros(3), 0.0)
        weights = np.append(curves.shares, -1.0)

        def gains(coefficients: Floats) -> tuple[Floats, Floats]:
            """What each draw's best rates seem to gain, and what they gain at the estimates."""
            seeming, real = np.zeros((2, len(coefficients)))
            for zone, drawn in enumerate(curves.responses(coefficients)):
                own = price * drawn - costs
                at = curves.best(own, zone)
                seeming += weights[zone] * own[np.arange(len(at)), at]
                real += weights[zone] * profit[zone, at]
            return seeming, real

        apparent = gains(estimate[None])[0][0]
        # The bias is that of the estimated variance. Only the interval allows for its error.
        bias = np.subtract(*gains(estimate + errors)).mean()
        most, least = np.quantile(np.subtract(*gains(draws)), ends[::-1])
        gain = apparent - np.array([bias, max(most, bias), min(least, bias)])
        # Zones that share one curve differ by rounding alone, which must not pass for a gain.
        tiny = 1e-10 * np.abs(profit).max()
        gain[np.abs(gain) < tiny] = 0.0
        return cls(np.array(rates), response, gain, float(apparent * (abs(apparent) >= tiny)))


def _degrees(curves: Curves, trend: Trend, profit: Floats) -> float:
    """The fewest degrees of freedom of any curve's slope at its best rate."""
    shifts = [*curves.shifts, np.tensordot(curves.shares, curves.shifts, 1)]
    slopes = []
    for zone, own in enumerate(shifts):
        at, allowed = curves.best(profit[[zone]], zone)[0], np.flatnonzero(curves.allowed[zone])
        changes = own[allowed[np.argsort(np.abs(allowed - at), kind="stable")]] - own[at]
        # On a plateau, the nearest rate that makes a difference stands for the slope.
        slopes += list(changes[changes.any(axis=1)][:1])
    return float(trend.of_rows(np.array(slopes)).df.min())


def _errors(trend: Trend, df: float) -> tuple[Floats, Floats]:
    """Normal errors of the coefficients in opposite pairs, and the scales that make them t."""
    variance = trend.variance if trend.added is None else trend.variance + trend.added
    values, vectors = np.linalg.eigh(variance)
    # The symmetric root does not depend on the signs that LAPACK gives its vectors.
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    half = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(root)))
    half = half @ root @ trend.field.to_coefficients.T
    scales = np.sqrt(df / scipy.special.chdtri(df, (np.arange(len(half)) + 0.5) / len(half)))
    return np.vstack([half, -half]), np.tile(scales, 2)[:, None]
