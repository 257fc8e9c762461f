"""Stability classes: how often each is said where it is not true, and where it is."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate
from geoxr.core.kriging import Predictor
from geoxr.core.model.correlation import Matern
from geoxr.core.model.field import Field
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.solvers.choice import solver_for
from geoxr.core.stability import HIGH, LOW, MEDIUM, UNSTABLE, Stability, within_crops
from tests.benchmarks.calibration.tables import shares, show

SIDE = 600.0
AXIS = np.arange(15, SIDE, 30)
CELLS = np.column_stack([each.ravel() for each in np.meshgrid(AXIS, AXIS)])
# The sites of a season, the seasons, the nugget over the signal's variance, the crops of a season,
# and whether the sites are the same in each.
LAYOUTS = [
    (150, 3, 0.5, 1, "same"),
    (150, 8, 0.5, 3, "same"),
    (150, 4, 0.2, 1, "new"),
]


def patches(points, radius=100):
    """Discs that are low, high, unstable and like the field."""
    centres = SIDE * np.array([[0.25, 0.25], [0.75, 0.75], [0.25, 0.75], [0.75, 0.25]])
    return cdist(centres, points) < radius


def farm(seed, layout, kind):
    """Each season's sites, crops and values, and the first one's standardized truth on the cells.

    The seasons are the ``"same"``, ``"independent"``, or have four ``"patches"``. Crops lie in
    strips, and each has its own mean and scale.
    """
    (sites, seasons, noise, crops, places), random = layout, np.random.default_rng(seed)
    sets = seasons if places == "new" else 1
    points = np.vstack([CELLS, random.uniform(0, SIDE, (sites * sets, 2))])
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 80))
    fields = (root @ random.normal(size=(len(points), seasons))).T
    if kind == "same":
        fields[:] = fields[0]
    elif kind == "patches":
        low, high, unstable, _ = patches(points)
        turns = (-1.0) ** np.arange(seasons)[:, None]
        fields = 0.4 * fields + 2.0 * (high * 1.0 - low + turns * unstable)
    truth = fields[:, : len(CELLS)]
    fields = (fields - truth.mean(axis=1)[:, None]) / truth.std(axis=1)[:, None]
    found = []
    for season, field in enumerate(fields):
        own = len(CELLS) + season % sets * sites + np.arange(sites)
        crop = ((points[own, 0] * crops // SIDE).astype(int) + season) % 3
        values = field[own] + noise**0.5 * random.normal(size=sites)
        values = np.take([9.0, 3.0, 6.0], crop) + np.take([1.2, 0.3, 0.7], crop) * values
        found.append((points[own], crop, values))
    return found, fields[0, : len(CELLS)]


def mapped(points, crop, values):
    """As `fit` and `predict` map a season, without the checks that would only cost time."""
    field = Field.of(Rows(points), np.ones((len(points), 1)), values)
    model, solver = Model(Matern(0.5)), solver_for(field.rows, None)
    if np.ptp(crop):
        # It is fitted again, so the first estimates do not matter.
        return within_crops(Fitted(field, model, solver, model.covariance({})), crop, CELLS)
    fitted = estimate(field, model, solver)
    return Predictor.of(fitted, len(CELLS))(CELLS, np.ones((len(CELLS), 1)))[::2]


def classed(seed, layout, kind):
    seasons, truth = farm(seed, layout, kind)
    return Stability.of(*np.stack([mapped(*each) for each in seasons], axis=1)).classes, truth


def false(layout, seed):
    apart, (same, truth) = classed(seed, layout, "independent")[0], classed(seed, layout, "same")
    average = np.abs(truth) < 0.15
    return {
        "Independent seasons: high": np.mean(apart == HIGH),
        "Low": np.mean(apart == LOW),
        "One pattern: unstable": np.mean(same == UNSTABLE),
        "Its average cells: high": np.mean(same[average] == HIGH),
        "Its average cells: low": np.mean(same[average] == LOW),
    }


def found(layout, seed):
    classes = classed(seed, layout, "patches")[0]
    wanted = {"Low": LOW, "High": HIGH, "Unstable": UNSTABLE, "Medium": MEDIUM}
    pairs = zip(wanted.items(), patches(CELLS, 80), strict=True)
    return {name: np.mean(classes[inside] == number) for (name, number), inside in pairs}


def main(fields=12):
    for outcome in (false, found):
        names = (", ".join(map(str, each)) for each in LAYOUTS)
        rows = (shares(partial(outcome, each), fields) for each in LAYOUTS)
        show("Sites, seasons, nugget, crops, places", zip(names, rows, strict=True))
