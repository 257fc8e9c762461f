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
from geoxr.core.holdout.gaps import matching_buffer
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import POWER
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Fixed, Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import solver_for
from geoxr.errors import GeoxrError
from geoxr.results.grounds import sites_at
from geoxr.results.own_units import OwnUnits
from geoxr.results.prediction import MapError
from geoxr.results.sample import Sample
from geoxr.results.whole import Part
from geoxr.steps.mapping.cokriged import HeldOut, cokriged, fit_alone, matching_buffers
from geoxr.steps.mapping.interpolation import MOST_SCORED, Interpolation

# This many places show how far a map's places are from the sites, and more would only take longer.
MOST_PLACES = 2000


def errors_as_mapped(
    interpolation: Interpolation,
    folds: Folds,
    unnamed: Collection[int] = (),
    kriging: HeldOut | None = None,
) -> Floats:
    """Each scored site's error and its standard deviation, with these covariates interpolated.

    `unnamed` are the random terms whose level is not known there. By default, `kriging` is from
    the label's own sites.
    """
    state, sites = interpolation.state, folds.scored
    sample, design, added = state.sample, None, np.zeros(len(sites))
    data = {name: values[sites] for name, values in sample.data.items()}
    if interpolation.fits:
        data, added = interpolation.left_out(folds)
        design = sample.design.matrix(data, len(sites), lambda _: "a site that is left out")
    error, variance = (kriging or partial(held_out, state.fitted, folds))(design, unnamed)
    error[~sample.design.estimable(data, len(sites), str)] = np.nan
    for name in sample.design.categorical.difference(interpolation.fits):
        codes = np.unique(sample.data[name], return_inverse=True)[1]
        if any(f.levels and f.expression.column == name for f in sample.design.factors):
            error[folds.loses_level(codes)] = np.nan
    return np.array([error, np.where(np.isnan(error), np.nan, np.sqrt(variance + added))])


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
    the sites of their grounds are scored. If most are on new ones, each ground leaves whole.
    """
    state, held = interpolation.state, interpolation.trend.held
    field, named = state.fitted.field, {*held, *given}
    random = state.sample.formula.random
    unnamed = [at for at, term in enumerate(random) if not named.issuperset(term.columns)]
    rows, ground = field.rows, field.rows.column("ground")
    seen = places.take(places.column("ground") <= ground.max())
    if 2 * len(seen) < len(places):
        sites, groups, buffer, matches = np.arange(field.n), rows.ground, None, True
    else:
        sites, groups = np.flatnonzero(np.isin(ground, seen.column("ground"))), None
        buffer, matches = matching_buffer(rows.places[sites], seen.places)
    scored, weights = sampled_with_extremes(np.abs(state.fitted.whitened()[sites]), MOST_SCORED)
    scored = sites[scored]
    if groups is not None:
        # Only scored sites leave with their group.
        scored, weights = sites, np.ones(field.n)
    try:
        folds = Folds.of(rows.places, groups, buffer, scored)
        kriging = _with_the_others(part, folds, seen if groups is None else None)
    except GeoxrError:
        # Too many sites lie within the buffer. That must not cost the user the map.
        buffer, matches, folds = None, False, Folds.of(field.rows.places, scored=scored)
        kriging = _with_the_others(part, folds, rows.take(scored))
    error, sd = errors_as_mapped(interpolation, folds, unnamed, kriging)
    if not (known := np.isfinite(error)).any():
        return None
    error, sd, sites = error[known], sd[known], folds.scored[known]
    missed = own.values[sites] - own.transform.mean(field.y[sites] - error, sd)

    def root_mean_square(values: Floats) -> float:
        return float(np.sqrt(np.average(values**2, weights=weights[known])))

    plain = (
        root_mean_square(_without(interpolation, folds, unnamed)[known])
        if interpolation.fits
        else math.nan
    )
    alone = math.nan
    if kriging:
        by_itself = partial(held_out, fit_alone(ds, state), folds)
        alone = root_mean_square(
            errors_as_mapped(interpolation, folds, unnamed, by_itself)[0, known]
        )
    covered = np.abs(error) <= scipy.special.ndtri((1 + level) / 2) * sd
    return MapError(
        own_rmse=root_mean_square(missed),
        rmse=root_mean_square(error),
        spread=root_mean_square(_from_average(state.sample, own.values, held)[sites]),
        coverage=float(np.average(covered, weights=weights[known])),
        plain=plain if math.isfinite(plain) else None,
        interpolated=list(interpolation.fits),
        buffer=buffer,
        matches=matches,
        sites=len(sites),
        alone=alone if math.isfinite(alone) else None,
    )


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


def _without(interpolation: Interpolation, folds: Folds, unnamed: Collection[int]) -> Floats:
    """The errors of the model that lacks every term with an interpolated covariate."""
    sample, fitted = interpolation.state.sample, interpolation.state.fitted
    field, basis = fitted.field, _basis(sample, sample.variables.keys() - interpolation.fits)
    rows, solver = field.rows, fitted.solver
    if rows.known is not None and field.power is not None:
        # This model has no power, so the known errors go to the transformed scale beforehand.
        rows = replace(rows, known=rows.known * field.measured ** (2 * (field.power - 1)))
        solver = solver_for(rows, solver.neighbors, solver.metric)
    plain = Field.of(rows, basis, field.y, field.extent)
    try:
        again = estimate_roughly(plain, _gaussian(fitted), solver)
    except GeoxrError:
        return np.full(len(folds.scored), np.nan)
    errors: Floats = held_out(again, folds, None, unnamed)[0]
    return errors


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
