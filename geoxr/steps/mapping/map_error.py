"""The error that a map really has, found by predicting sites as the map predicts its places."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_roughly
from geoxr.core.holdout.errors import held_out
from geoxr.core.holdout.folds import Folds, sampled_with_extremes
from geoxr.core.holdout.forecast import Forecast
from geoxr.core.holdout.gaps import matching_buffer
from geoxr.core.holdout.subsets import among, scoring
from geoxr.core.model.field import Field
from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.parameters import POWER
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Fixed, Model
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.choice import solver_for
from geoxr.errors import GeoxrError
from geoxr.results.grounds import sites_at
from geoxr.results.own_units import OwnUnits
from geoxr.results.prediction import MapError
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.results.whole import Part
from geoxr.steps.mapping.cokriged import HeldOut, cokriged, fit_alone, matching_buffers
from geoxr.steps.mapping.interpolation import MOST_SCORED, Interpolation
from geoxr.steps.mapping.responses import Responses

# This many places show how far a map's places are from the sites, and more would only take longer.
MOST_PLACES = 2000
# Among incomplete sites, each that is scored needs equations of its own.
_MOST_SCORED_SINGLY = 1500


def errors_as_mapped(
    interpolation: Interpolation,
    folds: Folds,
    unnamed: Collection[int] = (),
    kriging: HeldOut | None = None,
) -> Floats:
    """Each scored site's error and its standard deviation, with these covariates interpolated.

    `unnamed` are the random terms whose level is not known there. By default, `kriging` is from
    the label's own sites. `folds` are of all the interpolation's sites, the incomplete ones too.
    """
    fitted = scoring(folds, folds.scored < interpolation.state.sample.field.n)
    found = np.empty((2, 0))
    if len(fitted.scored):
        found = _of_fitted_sites(interpolation, fitted, unnamed, kriging)
    if responses := Responses.of(interpolation, len(folds.scored)):
        found = responses.left_out(folds, unnamed, found)
    return np.array([found[0], np.where(np.isnan(found[0]), np.nan, np.sqrt(found[1]))])


def _of_fitted_sites(
    interpolation: Interpolation, every: Folds, unnamed: Collection[int], kriging: HeldOut | None
) -> Floats:
    """The errors and their variances, where no incomplete site's response is used."""
    state, sites = interpolation.state, every.scored
    folds = among(every, np.arange(state.sample.field.n))
    sample, design, added = state.sample, None, np.zeros(len(sites))
    data = {name: values[sites] for name, values in sample.data.items()}
    if interpolation.fits:
        data, added = interpolation.left_out(every)
        design = sample.design.matrix(data, len(sites), lambda _: "a site that is left out")
    error, variance = (kriging or partial(held_out, state.fitted, folds))(design, unnamed)
    error[~sample.design.estimable(data, len(sites), str)] = np.nan
    for name in sample.design.categorical.difference(interpolation.fits):
        codes = np.unique(sample.data[name], return_inverse=True)[1]
        if any(f.levels and f.expression.column == name for f in sample.design.factors):
            error[folds.loses_level(codes)] = np.nan
    return np.array([error, variance + added])


def map_error(
    ds: xr.Dataset,
    part: Part,
    interpolation: Interpolation,
    own: OwnUnits,
    places: Rows,
    given: Collection[str],
    level: float,
) -> MapError | None:
    """The error of a map with these `given` columns, or None if no site can be predicted.

    `places` is a sample of the predicted places, and `level` is that of their intervals. Only
    the sites of their grounds are scored. If most are on new ones, each ground leaves whole. So
    does each pass, since its readings share errors that the map does not have.
    """
    state, held = interpolation.state, interpolation.trend.held
    count, sizes, values = state.sample.field.n, np.abs(state.fitted.whitened()), own.values
    if isinstance(limits := state.fitted.field.observed, Censored):
        latent = (ds["fit_trend"] + ds["fit_residual"]).to_numpy()[state.sample.used]
        values = np.where(limits.exact, values, own.transform.inverse(latent))
    # All the sites with a response: their numbers among all sites, and whether they can be scored.
    numbers, alike, most = np.arange(count), np.ones(count, bool), MOST_SCORED
    if responses := Responses.of(interpolation, MOST_SCORED):
        state, misses = responses.joined_to(state), responses.update.y - responses.update.mean
        misses = misses / np.sqrt(responses.update.noise) if responses.observed else misses
        sizes = np.append(sizes, np.abs(misses) / (np.sqrt(np.mean(misses**2)) or 1.0))
        values = np.append(values, own.transform.inverse(responses.recorded))
        numbers = np.append(numbers, responses.update.sites)
        alike, most = np.append(alike, responses.like_places), _MOST_SCORED_SINGLY
    field, named = state.fitted.field, {*held, *given}
    random = state.sample.formula.random
    unnamed = [at for at, term in enumerate(random) if not named.issuperset(term.columns)]
    rows, ground = field.rows, field.rows.column("ground")
    seen = places.take(places.column("ground") <= ground.max())
    groups: Integers | None
    if elsewhere := 2 * len(seen) < len(places):
        sites, groups, buffer, matches = np.arange(field.n), ground[:count], None, True
    else:
        sites = np.flatnonzero(np.isin(ground, seen.column("ground")))
        groups = interpolation.state.sample.field.rows.passes
        buffer, matches = matching_buffer(rows.places[sites], seen.places)
    sites = sites[alike[sites]]
    scored, weights = sampled_with_extremes(sizes[sites], most)
    scored = sites[scored]
    if elsewhere:
        scored, weights = sites, np.ones(len(sites))
    elif groups is not None and buffer:
        # A pass that leaves is usually a wider gap than any on the map.
        gaps = interpolation.folds(groups, None, numbers[scored]).gaps
        buffer = buffer if np.median(gaps) < buffer else None
    try:
        every = _folds(interpolation, groups, buffer, numbers, scored, seen)
        kriging = _with_the_others(
            part, folds := among(every, numbers), seen if groups is None else None
        )
    except GeoxrError:
        # Too many sites lie within the buffer. That must not cost the user the map.
        buffer, matches, every = None, False, interpolation.folds(None, None, numbers[scored])
        kriging = _with_the_others(part, folds := among(every, numbers), rows.take(scored))
    error, sd = errors_as_mapped(interpolation, every, unnamed, kriging)
    if not (known := np.isfinite(error)).any():
        return None
    sites = folds.scored[known]

    def root_mean_square(values: Floats) -> float:
        squares = np.mean(np.atleast_2d(values) ** 2, axis=0)
        return float(np.sqrt(np.average(squares, weights=weights[known])))

    def rmse(fitted: Fitted, errors: Floats) -> float:
        if not np.isfinite(errors[0, known]).all():
            return math.nan
        return root_mean_square(Forecast.of(fitted, sites, *errors[:, known]).misses())

    plain = alone = math.nan
    if interpolation.fits and (without := _without(state, interpolation.fits)):
        errors, variances = held_out(without, folds, None, unnamed)
        plain = rmse(without, np.array([errors, np.sqrt(variances)]))
    if kriging:
        by_itself = partial(held_out, fit_alone(ds, state), folds)
        alone = rmse(state.fitted, errors_as_mapped(interpolation, every, unnamed, by_itself))
    forecast = Forecast.of(state.fitted, sites, error[known], sd[known])
    average = (values - _from_average(state.sample, values, held))[sites]
    return MapError(
        own_rmse=root_mean_square(forecast.misses(own.transform)),
        rmse=root_mean_square(forecast.misses()),
        spread=root_mean_square(forecast.outcomes(own.transform) - average),
        coverage=float(np.average(forecast.covered(level), weights=weights[known])),
        plain=plain if math.isfinite(plain) else None,
        interpolated=list(interpolation.fits),
        buffer=buffer,
        matches=matches,
        sites=len(sites),
        passes=groups is not None and not elsewhere,
        alone=alone if math.isfinite(alone) else None,
    )


def _folds(
    interpolation: Interpolation,
    groups: Integers | None,
    buffer: float | None,
    responding: Integers,
    scored: Integers,
    places: Rows,
) -> Folds:
    """Sites with covariates alone may lie closer to the places, and have a buffer to match."""
    folds = interpolation.folds(groups, buffer, responding[scored])
    if buffer is None or len(responding) == len(folds.points):
        return folds
    closer = min(matching_buffer(folds.points, places.places)[0] or 0.0, buffer)
    others = interpolation.folds(groups, closer, folds.scored).left
    wide = folds.left.multiply(np.isin(np.arange(len(folds.points)), responding))
    left = scipy.sparse.csr_array(wide + others)
    left.eliminate_zeros()
    left.sort_indices()
    return replace(folds, left=left)


def _with_the_others(part: Part, folds: Folds, places: Rows | None) -> HeldOut | None:
    """Any cokriging, with the other labels as far off as from these places, or off the ground."""
    if part.response is None:
        return None
    if places is None:
        return cokriged(part, folds, [None] * len(part.states), part.whole.field.rows.ground)
    return cokriged(part, folds, matching_buffers(part, folds.scored, places), None)


def _from_average(sample: Sample, values: Floats, held: Mapping[str, Any]) -> Floats:
    """How far each site lies from the others' average. A held treatment's effect is no error."""
    basis = _basis(sample, held)
    if not (mapped := sites_at(sample, held)).all():
        basis = scipy.linalg.orth(np.column_stack([basis, mapped / np.sqrt(mapped.sum())]), 1e-9)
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


def _without(state: State, names: Collection[str]) -> Fitted | None:
    """The fit of the model that lacks every term with one of these covariates."""
    sample, fitted = state.sample, state.fitted
    field, basis = fitted.field, _basis(sample, sample.variables.keys() - names)
    rows, solver = field.rows, fitted.solver
    if rows.known is not None and field.power is not None:
        # This model has no power, so the known errors go to the transformed scale beforehand.
        rows = replace(rows, known=rows.known * field.measured ** (2 * (field.power - 1)))
        solver = solver_for(rows, solver.neighbors, solver.metric)
    plain = Field.of(rows, basis, field.y, field.extent)
    if field.observed is not None:
        plain = plain.observing(field.observed).with_working(field.y, rows.column("working"))
    try:
        return estimate_roughly(plain, _gaussian(fitted), solver)
    except GeoxrError:
        return None


def _gaussian(fitted: Fitted) -> Model:
    """The fit's model with Gaussian errors, and with its κ and anisotropy held to save time."""
    model, covariance = fitted.model, fitted.covariance
    others = [k for k in model.others if k != POWER and not math.isnan(covariance[k])]
    fixed = {k: covariance[k] for k in model.parameters if k.shapes and k.base in others}
    if not model.sitewise:
        fixed |= {k: v for k, v in model.fixed.by_parameter.items() if k != POWER}
    plain = Model(model.correlation, fixed=Fixed.of(fixed), reml=model.reml, others=tuple(others))
    return replace(
        plain, structures=model.structures, known_error=model.known_error, grounds=model.grounds
    )
