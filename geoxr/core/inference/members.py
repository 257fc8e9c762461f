"""Each field's part of a pool's fit, with what its later steps need of the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member, Others, Pool, sites_at, spans
from geoxr.core.inference.contrasts import information
from geoxr.core.inference.restricted import pseudo_observed, restricted, site_wise_reml
from geoxr.core.model.family import Gaussian
from geoxr.core.model.field import Field
from geoxr.core.model.observations.heavy_tails import Noise
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import solver_for


def members_of(whole: Fitted, fields: Sequence[Field], *, observed: bool) -> list[Member]:
    """The fit of the pooled `fields`, field by field."""
    field, parts = whole.field, _parts(whole, fields)
    pool, uncertainty = _pool(whole, parts), whole.estimate_covariance(observed=observed)
    members = []
    for own, (_, coefficients) in zip(parts, spans(fields), strict=True):
        kept = np.r_[coefficients, field.p : len(uncertainty)]
        fit = own.field, own.model, own.solver, own.covariance, own.sites, whole.converged
        members.append(Member(*fit, pool=pool, uncertainty=uncertainty[np.ix_(kept, kept)]))
    return members if whole.family == Gaussian() else _with_others(whole, members)


def _parts(whole: Fitted, fields: Sequence[Field]) -> list[Fitted]:
    field, parts = whole.field, []
    corrections = _corrections(whole) if whole.sites else np.zeros(field.n)
    for own, (rows, _) in zip(fields, spans(fields), strict=True):
        count = whole.solver.neighbors and min(whole.solver.neighbors, own.n - 1)
        own = replace(own, extent=field.extent)
        own = own if field.power is None else own.transformed(field.power)
        solver = solver_for(own.rows, count, whole.solver.metric)
        sites = whole.sites and sites_at(whole.sites, rows, float(corrections[rows].sum()))
        parts.append(
            Fitted(own, whole.model, solver, whole.covariance, sites).with_rows_of(whole, rows)
        )
    return parts


def _pool(whole: Fitted, parts: Sequence[Fitted]) -> Pool:
    gaussian, pseudo, settled = whole, None, None
    if whole.sites:
        if (moved := site_wise_reml(whole)) is not whole:
            settled = np.append(moved.covariance.values, Noise(moved.model.family, 1.0).tail)
        gaussian = pseudo_observed(moved)
        pseudo = np.array([gaussian.covariance[each] for each in whole.model.sum.nuggets])
    by_reml = restricted(gaussian)
    # The expected information ignores the response, and adding it up costs least field by field.
    each = (Fitted(own.field, by_reml.model, own.solver, by_reml.covariance) for own in parts)
    total = np.sum([information(own, own.jet()) for own in each], axis=0)
    return Pool(
        len(parts), whole.field.n, whole.gain, by_reml.covariance.values, total, pseudo, settled
    )


def _corrections(whole: Fitted) -> Floats:
    """Each site's part of what a site-wise likelihood has beyond its working model's."""
    assert whole.sites is not None
    sites, (error, spread, _) = whole.sites, whole.cavities()
    total = spread + whole.noise / sites.working_weights
    gaussian = -0.5 * (np.log(2 * np.pi * total) + (error + sites.shift) ** 2 / total)
    own = Noise(whole.model.family, whole.noise).tilt(error, spread).log_density - gaussian
    # The Gaussian limit has no correction, and any other was last worked out one step earlier.
    own = own if sites.correction else np.zeros(len(own))
    corrections: Floats = own + (sites.correction - own.sum()) / len(own)
    return corrections


def _with_others(whole: Fitted, members: Sequence[Member]) -> list[Member]:
    field, model = whole.field, replace(whole.model, family=Gaussian())
    excess = (whole.loglik - replace(whole, model=model).loglik) / field.n
    deltas = np.array([(own.delta, own.by_reml().delta) for own in members])
    found = []
    for own, (delta, by_reml) in zip(members, (deltas.sum(axis=0) - deltas).tolist(), strict=True):
        sites, coefficients = field.n - own.field.n, field.p - own.field.p
        others = Others(sites, delta, sites - coefficients, by_reml, excess * own.field.n)
        found.append(replace(own, others=others))
    return found
