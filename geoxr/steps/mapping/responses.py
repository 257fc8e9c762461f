"""The sites that have the response and lack a covariate, as they enter a map."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.holdout.folds import Folds
from geoxr.core.incomplete import Errors, Source, Update
from geoxr.core.model import boxcox
from geoxr.core.model.field import Field
from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.interface import Observations
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.solvers.choice import solver_for
from geoxr.notices import Notice
from geoxr.results.state import State
from geoxr.steps.mapping.interpolation import Interpolation, neighbors_for


@dataclass(frozen=True, eq=False)
class Responses:
    """The `update`, the models of its `shares`, and the sites' `rows` and `data` with no gaps.

    The sites that are `like_places` lack only what the map's places lack. Where they are `observed`
    as counts or limits, `y` has pseudo-observations, and `recorded` the data on the same scale.
    """

    update: Update
    shares: tuple[Fitted, ...]
    rows: Rows
    y: Floats
    data: dict[str, Any]
    matrix: Floats
    like_places: Flags
    recorded: Floats
    observed: Observations | None

    @classmethod
    def of(cls, interpolation: Interpolation, targets: int) -> Self | None:
        """Set up for about this many targets."""
        state, incomplete = interpolation.state, interpolation.incomplete
        if incomplete is None or not len(some := incomplete.responding):
            return None
        sample, fitted, count = state.sample, state.fitted, len(some)
        rows, y = incomplete.rows.take(some), incomplete.y[some]
        parts = [interpolation, *filter(None, [interpolation.at_sites])]
        data = {name: values[some] for name, values in incomplete.data.items()}
        filled, lacks = dict(data), np.zeros((2, count), bool)
        for part, lacking in zip(parts, lacks, strict=False):
            for name, find in part.interpolators(count).items():
                has = incomplete.has[name][some]
                filled[name] = np.where(has, data[name], find(rows.points, rows.ground))
                lacking |= ~has
        estimable = sample.design.estimable(filled, count, str)
        data = {name: np.where(estimable, filled[name], data[name]) for name in data}
        matrix = sample.design.matrix(data, count, lambda _: "a site with a missing value")

        sizes = [len(each.levels) for each in sample.groupings]
        seen = tuple(np.where(own < n, own, -1) for own, n in zip(rows.levels, sizes, strict=True))
        places = fitted.field.rows.targets(rows.points, seen, rows.ground)
        factor, basis = float(fitted.variance_factor), matrix @ fitted.field.to_coefficients
        fit = Source.of(fitted, np.arange(fitted.field.n), factor, targets)
        mean, raw = (
            fit.predictor(rows.points, matrix, seen, rows.ground)[0],
            fit.trend(places, basis),
        )
        noise = factor * fitted.covariance.diagonal(
            replace(rows, spread=np.full(count, fitted.new_noise))
        )
        # An incomplete site counts as a pass of its own.
        noise += factor * fitted.covariance.new_noise(rows, 0.0)
        sources, mapped, loads, shares = [fit], [True], [np.ones(count, bool)], []
        # As for the targets, the first row is the map's share's, and the second the hot spots'.
        common, height = np.zeros((3, count)), np.zeros(count)
        if fit.predictor.hot_spots:
            height, variance = fit.predictor.hot_spots(places)
            common[1] = np.sqrt(variance)
        for part, lacking, difference in zip(parts, lacks, common[::2], strict=False):
            if part.share is None:
                continue
            source = Source.of(part.share, part.sites_of(*part.fits), part.scale, targets)
            own, ones = source.ordinary(places)
            kriged = source.predictor(own.points, np.ones((count, 1)), own.levels, own.ground)[0]
            h = part.trend(data)
            difference += lacking * part.scale**0.5 * (kriged - h)
            raw += lacking * (source.trend(own, ones) - h)
            noise += lacking * part.scale * part.share.covariance.nugget
            sources.append(source)
            mapped.append(part is interpolation)
            loads.append(lacking)
            shares.append(part.share)
        new = [
            (factor * variance, np.where(codes < n, -1, codes - n))
            for variance, codes, n in zip(
                fitted.covariance.level_variances, rows.levels, sizes, strict=True
            )
        ]
        recorded, observed = y, incomplete.observed and incomplete.observed.take(some)
        y = observed.first_guess()[0] if observed else y
        update = Update(
            sources=sources,
            mapped=mapped,
            loads=np.array(loads),
            sites=fitted.field.n + some,
            errors=Errors.of(sources, places, basis, loads, common),
            basis=basis,
            common=common,
            # A hot spot's height is no part of what is kriged or drawn.
            y=y - height,
            mean=mean - height,
            raw=y - raw - height,
            noise=noise,
            new_levels=new,
        )
        update = update.without_outliers() if fitted.sites else update
        if observed:
            update = update.matched(observed)
            rows, y = replace(rows, working=update.noise - noise), update.y
        return cls(update, tuple(shares), rows, y, data, matrix, ~lacks[1], recorded, observed)

    def joined_to(self, state: State) -> State:
        """The fit as if these sites were complete. Only its data and its solver are meant."""
        sample, own = state.sample, state.fitted
        rows, matrix = (
            own.field.rows.followed_by(self.rows),
            np.vstack([sample.matrix, self.matrix]),
        )
        field = Field.of(rows.renumbered(), matrix, np.append(own.field.y, self.y))
        values, model = field.y, own.model
        if self.observed or own.field.observed:
            first = own.field.observed or Censored.none(own.field.y)
            observed = first.followed_by(self.observed or Censored.none(self.y))
            values, model = observed.values, replace(model, known_error=True)
            field = replace(field, observed=observed, untransformed=values)
        if (power := own.field.power) is not None:
            field = replace(field, power=power, untransformed=boxcox.inverse(values, power))
        data = {name: np.append(sample.data[name], values) for name, values in self.data.items()}
        solver = solver_for(field.rows, neighbors_for(state, field.n), own.solver.metric)
        sample = replace(sample, data=data, matrix=matrix, field=field)
        return State(state.options, sample, Fitted(field, model, solver, own.covariance))

    def left_out(self, folds: Folds, unnamed: Collection[int], fitted: Floats) -> Floats:
        """The scored sites' errors and their variances, given the `fitted` ones' without these."""
        update, found = self.update, self.update.left_out(folds)
        count, fit = fitted.shape[1], update.sources[0].predictor
        found[:2, :count] = fitted
        own = np.searchsorted(update.sites, folds.scored[count:])
        for term in unnamed:
            codes, variance = update.errors.rows.levels[term][own], fit.effects.variances[term]
            effects = variance**0.5 * fit.predicted_effects[fit.effects.starts[term] + codes]
            found[:2, count:] += (codes >= 0) * np.array([effects, variance + 0 * effects])
        # The nearest sites alone can leave more to explain than all of them do.
        return np.array([found[0] - found[2], np.maximum(found[1] - found[3], 1e-3 * found[1])])


def incomplete_notes(interpolation: Interpolation) -> Iterator[Notice]:
    """How the map used the sites that the fit left out."""
    state, incomplete = interpolation.state, interpolation.incomplete
    if incomplete is None:
        return
    if len(some := incomplete.responding):
        names = [name for name, has in incomplete.has.items() if not has[some].all()]
        yield notices.note("incomplete.responses", count=len(some), names=names or None)
    counts = {name: len(incomplete.informing(state, [name])) for name in interpolation.fits}
    for count in dict.fromkeys(filter(None, counts.values())):
        names = [name for name in counts if counts[name] == count]
        yield notices.note("incomplete.covariates", count=count, names=names)
