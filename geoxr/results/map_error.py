"""The error that a map really has, found by predicting sites as the map predicts its places."""

import hashlib
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_roughly
from geoxr.core.holdout.errors import held_out
from geoxr.core.holdout.folds import Folds, sampled_with_extremes
from geoxr.core.holdout.gaps import matching_buffer
from geoxr.core.model.covariance import POWER
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.results.interpolation import MOST_SCORED, Interpolation
from geoxr.results.prediction import GIVEN, Prediction
from geoxr.results.sample import Sample

# A summary, a report and its front page each ask for the error, which `predict` has no time for.
_REMEMBERED = 256
_known: dict[object, "MapError | None"] = {}


def errors_as_mapped(
    interpolation: Interpolation, folds: Folds, unnamed: Collection[int] = ()
) -> Floats:
    """Each scored site's error and its standard deviation, with these covariates interpolated.

    `unnamed` are the random terms whose level is not known there.
    """
    state, sites = interpolation.state, folds.scored
    sample, design, added = state.sample, None, np.zeros(len(sites))
    data = {name: values[sites] for name, values in sample.data.items()}
    if interpolation.fits:
        data, added = interpolation.left_out(folds)
        design = sample.design.matrix(data, len(sites), lambda _: "a site that is left out")
    error, variance = held_out(state.fitted, folds, design, unnamed)
    error[~sample.design.estimable(data, len(sites), str)] = np.nan
    for name in sample.design.categorical.difference(interpolation.fits):
        codes = np.unique(sample.data[name], return_inverse=True)[1]
        if any(f.levels and f.expression.column == name for f in sample.design.factors):
            error[folds.loses_level(codes)] = np.nan
    return np.array([error, np.where(np.isnan(error), np.nan, np.sqrt(variance + added))])


@dataclass(frozen=True)
class MapError:
    """Root mean squares, on the modelled scale and in own units, and the interval's coverage.

    `spread` is the second for a map of the field's average, at the same sites, allowing for any
    held covariates. `plain` is the first for the model without the `interpolated` covariates. The
    sites left with their neighbours within `buffer`, which `matches` the map's gaps unless those
    are too wide.
    """

    rmse: float
    own_rmse: float
    spread: float
    coverage: float
    plain: float | None
    interpolated: list[str]
    buffer: float | None
    matches: bool
    sites: int

    @classmethod
    def of(cls, prediction: Prediction) -> "MapError | None":
        """None if no site can be predicted from the others."""
        ds, places = prediction.ds, hashlib.sha256(prediction.points.tobytes()).digest()
        fitted = ds["fit_estimate"].to_numpy().tobytes()
        key = ds.attrs["geoxr_fit"], ds.attrs["geoxr_predict"], fitted, places
        found = _known.pop(key, None) or cls._of(prediction)
        for old in list(_known)[:-_REMEMBERED]:
            _known.pop(old, None)
        _known[key] = found
        return found

    @classmethod
    def _of(cls, prediction: Prediction) -> "MapError | None":
        state, own = prediction.state, prediction.own
        field, named = state.fitted.field, {*prediction.held, *prediction.columns(GIVEN)}
        random = state.sample.formula.random
        unnamed = [at for at, term in enumerate(random) if not named.issuperset(term.columns)]
        buffer, matches = matching_buffer(field.points, prediction.points)
        with state.blas():
            scored, weights = sampled_with_extremes(np.abs(state.fitted.whitened()), MOST_SCORED)
            folds = Folds.of(field.points, None, buffer, scored)
            interpolation = prediction.interpolation
            error, sd = errors_as_mapped(interpolation, folds, unnamed)
            known = np.isfinite(error)
            plain = _without(interpolation, folds, unnamed)[known] if interpolation.fits else None
        if not known.any():
            return None
        error, sd, sites = error[known], sd[known], folds.scored[known]
        missed = own.values[sites] - own.transform.mean(field.y[sites] - error, sd)
        level = prediction.stored["options"].get("level", 0.95)

        def root_mean_square(values: Floats) -> float:
            return float(np.sqrt(np.average(values**2, weights=weights[known])))

        covered = np.abs(error) <= scipy.special.ndtri((1 + level) / 2) * sd
        return cls(
            root_mean_square(error),
            root_mean_square(missed),
            root_mean_square(_from_average(prediction)[sites]),
            float(np.average(covered, weights=weights[known])),
            None if plain is None else root_mean_square(plain),
            list(interpolation.fits),
            buffer,
            matches,
            len(sites),
        )


def _from_average(prediction: Prediction) -> Floats:
    """How far each site lies from the others' average. A held treatment's effect is no error."""
    basis, values = _basis(prediction.state.sample, prediction.held), prediction.own.values
    alone = np.maximum(1 - np.vecdot(basis, basis), 1e-6)
    errors: Floats = (values - basis @ (values @ basis)) / alone
    return errors


def _basis(sample: Sample, names: Collection[str]) -> Floats:
    """An orthonormal basis of a constant and the terms that have only these covariates."""
    design = sample.design
    known = [set(f.expression.columns.values()).issubset(names) for f in design.factors]
    kept = [all(known[k] for k, _ in pieces) for pieces in design.pieces]
    columns = np.column_stack([np.ones(sample.field.n), sample.matrix[:, kept]])
    basis: Floats = scipy.linalg.orth(columns / np.linalg.norm(columns, axis=0))
    return basis


def _without(interpolation: Interpolation, folds: Folds, unnamed: Collection[int]) -> Floats:
    """The errors of the model that lacks every term with an interpolated covariate."""
    sample, fitted = interpolation.state.sample, interpolation.state.fitted
    field, basis = fitted.field, _basis(sample, sample.variables.keys() - interpolation.fits)
    plain = Field.of(field.points, basis, field.y, field.extent, field.groups)
    again = estimate_roughly(plain, _gaussian(fitted), fitted.solver)
    errors: Floats = held_out(again, folds, None, unnamed)[0]
    return errors


def _gaussian(fitted: Fitted) -> Model:
    """The fit's model with Gaussian errors, and with its κ and anisotropy held to save time."""
    model, covariance = fitted.model, fitted.covariance
    others = [k for k in model.others if k != POWER and not math.isnan(covariance[k])]
    fixed = {k: covariance[k] for k in others if k.shapes}
    if not model.sitewise:
        fixed |= {k: v for k, v in model.fixed.by_parameter.items() if k != POWER}
    plain = Model(model.correlation, reml=model.reml, others=tuple(others))
    return plain.holding(fixed)
