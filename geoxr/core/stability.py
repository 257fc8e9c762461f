"""Where a field yields high, low or now one and now the other, over its seasons.

Each season's map is standardized, and a cell's seasons are combined as studies are in a
meta-analysis with random effects. See "Stability" in `docs/methods.md`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_roughly
from geoxr.core.kriging import Predictor
from geoxr.core.model.correlation import Matern
from geoxr.core.model.field import Field
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.solvers.choice import solver_for

# The classes, which are numbered from 1.
NAMES = ("low", "medium", "high", "unstable")
LOW, MEDIUM, HIGH, UNSTABLE = range(1, 5)
# How often each of low, high and unstable may be said of a cell where it is not true.
LEVEL = 0.05
# No two seasons are quite alike, so with dense data every cell would be unstable. A map's error is
# taken as at least this many of the field's standard deviations.
_LEAST_ERROR = 0.5
# The share of a kriging variance that comes from smoothing, and so recurs in each season for a
# pattern that lasts. It is 2/3 for dense, noisy samples of an exponential field.
_SMOOTHING = 2 / 3
# A map that explains less than this share of the variance at a cell says nothing there.
_LEAST_EXPLAINED = 0.02
_KRIGED_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class Stability:
    """Each cell's class, or 0 where fewer than two seasons have a map.

    `maps`, (season, cell), and their `mean` and `spread` over the seasons are in standard
    deviations of the field.
    """

    classes: Integers
    maps: Floats
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, maps: Floats, errors: Floats) -> Self:
        """From kriged maps and the signal's standard errors, (season, cell), NaN off a map."""
        maps = maps - np.nanmean(maps, axis=1, keepdims=True)
        size = np.nanmean(maps**2 + errors**2, axis=1, keepdims=True)
        size[size == 0] = 1.0
        maps, explained = maps / np.sqrt(size), 1 - errors**2 / size
        told = (explained > _LEAST_EXPLAINED) & (np.nanmax(np.abs(maps), axis=1) > 1e-6)[:, None]
        # Kriging shrinks toward the mean. Undoing that gives a value and its error's variance.
        explained = np.where(told, explained, 1.0)
        values, variances = np.where(told, maps / explained, 0.0), 1 / explained - 1
        degrees = np.maximum(told.sum(axis=0) - 1, 0)

        def combined(variances: Floats) -> tuple[Floats, Floats, Floats]:
            """The weighted mean, its variance, and Cochran's Q."""
            weights = told / np.maximum(variances, _LEAST_ERROR**2)
            total = np.maximum(weights.sum(axis=0), 1e-12)
            mean = (weights * values).sum(axis=0) / total
            return mean, 1 / total, (weights * (values - mean) ** 2).sum(axis=0)

        def excess(passing: float) -> float:
            return float(combined(variances + passing)[2].sum() - degrees.sum())

        # The variance of what does not last makes Q's total as expected (Paule and Mandel 1982).
        passing = float(excess(1.0) >= 0)
        if excess(0.0) > 0 and not passing:
            passing = scipy.optimize.brentq(excess, 0.0, 1.0, xtol=1e-3)
        mean, variance, _ = combined(variances + passing)
        usual = (told * variances / (variances + 1)).sum(axis=0) / (degrees + 1)
        variance += (1 - passing) * _SMOOTHING * usual / (1 - usual)
        clear = (np.abs(mean) > scipy.special.ndtri(1 - LEVEL) * np.sqrt(variance)) & (degrees > 0)
        classes = np.where(clear, np.where(mean > 0, HIGH, LOW), MEDIUM)

        covered = np.isfinite(maps).sum(axis=0) > 1
        average, spread = np.full((2, maps.shape[1]), np.nan)
        average[covered] = np.nanmean(maps[:, covered], axis=0)
        spread[covered] = np.nanstd(maps[:, covered], axis=0, ddof=1)
        disagree = combined(variances)[2] > scipy.special.chdtri(np.maximum(degrees, 1), LEVEL)
        # A cell that leads the field by more than its seasons differ is high all the same.
        classes[disagree & ~(clear & (np.abs(average) > spread))] = UNSTABLE
        return cls(classes * covered, maps, average, spread)


def within_crops(fitted: Fitted, crops: Integers, places: Floats) -> Floats:
    """The map of a season that has several crops, and the signal's standard error, (2, place).

    Each crop is divided by its standard deviation, and has its own mean in a new fit. The field
    runs on across their borders, so a crop on good ground keeps some of its lead. `crops` numbers
    each site's from 0, or is −1 to leave it out.
    """
    kept, old = crops >= 0, fitted.field.rows
    y, design = fitted.field.y[kept], np.eye(crops.max() + 1)[crops[kept]]
    y = y / np.array([y[own > 0].std(ddof=1) for own in design.T])[crops[kept]]
    rows = Rows(old.points, passes=old.passes).take(kept)
    along = tuple(each for each in fitted.model.others if each.option == "along")
    model = Model(Matern(0.5), reml=True, others=along)
    neighbors = fitted.solver.neighbors and min(fitted.solver.neighbors, len(rows) - 1)
    again = estimate_roughly(Field.of(rows, design, y), model, solver_for(rows, neighbors))
    predictor, shares = Predictor.of(again, len(places)), design.mean(axis=0)
    parts = (places[part] for part in blocks(len(places), _KRIGED_AT_ONCE))
    return np.hstack([predictor(own, np.tile(shares, (len(own), 1)))[::2] for own in parts])
