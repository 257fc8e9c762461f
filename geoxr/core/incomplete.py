"""What sites with a response, but without all its covariates, add to a map.

The map from the complete sites misses such a site by its own error there, plus noise. That error is
a sum of independent kriging errors: the fit's, and that of each share of the trend whose covariates
are interpolated. So the misses can be kriged with the errors' covariance, and added to the map.
See "Incomplete rows" in `docs/methods.md`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.holdout.folds import Folds
from geoxr.core.kriging import Predictor
from geoxr.core.model import geometry
from geoxr.core.model.observations.interface import Observations
from geoxr.core.model.rows import Rows
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Flags, Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.simulation.targets import ground_levels

# With up to this many rows in all, every place uses them all. A place costs their square.
EXACT_ROWS = 1500
# Otherwise the places nearest to a patch of sites share that patch's nearest sites of each model,
# and its nearest incomplete ones. More would make the steps between patches smaller, and be slower.
_PATCH, _NEAR, _NEAR_INCOMPLETE = 48, 128, 256
# A site that is left out is predicted from this many of each kind.
_NEAR_LEFT_OUT = 40
_AT_ONCE = 2048
# Under site-wise tails, a miss of more standard deviations than this is an outlier.
_OUTLIER, _ROUNDS = 3.0, 3


@dataclass(frozen=True, eq=False)
class Source:
    """A model whose kriging error, with its variance times `scale`, is part of a map's.

    `sites` numbers its rows among all the sites, and `residual` is their signal and noise.
    """

    predictor: Predictor
    rows: Rows
    noise: Floats
    residual: Floats
    sites: Integers
    scale: float

    @classmethod
    def of(cls, fitted: Fitted, sites: Integers, scale: float, targets: int) -> Self:
        rows = fitted.field.rows
        noise = fitted.covariance.diagonal(rows.weighted(fitted.working_weights))
        predictor = Predictor.of(fitted, targets)
        return cls(predictor, rows, noise, fitted.posterior.residual, sites, scale)

    def ordinary(self, places: Rows) -> tuple[Rows, Floats]:
        """The places as targets of a share's model, and their rows of its basis."""
        levels = ground_levels(len(self.rows.by_ground), places.ground)
        rows = self.rows.targets(places.points, levels, places.ground)
        return rows, np.ones((len(rows), 1)) * self.predictor.to_basis

    def trend(self, rows: Rows, basis: Floats) -> Floats:
        """The mean without the kriged signal."""
        own, mean = self.predictor, basis @ self.predictor.trend
        if own.predicted_effects.size:
            mean += own.effects.marks(rows) @ own.predicted_effects
        return mean

    def errors(self, rows: Rows, basis: Floats) -> tuple[Floats, Floats]:
        """Simple kriging's variance, and F, where the coefficients' errors add FFᵀ."""
        own = self.predictor
        smoothed, explained = own.smoother(rows)
        if own.predicted_effects.size:
            basis = np.hstack([basis, own.effects.marks(rows).toarray()])
        variance = np.maximum(own.covariance.by_row("partial_sill", rows) - explained, 0.0)
        return self.scale * variance, self.scale**0.5 * (basis - smoothed[:, :-1]) @ self._root

    def whitener(self, near: Integers) -> Floats:
        """L⁻¹ for some of its rows."""
        rows = self.rows.take(near)
        return _whitener(self.predictor.covariance.smooth_part(rows) + np.diag(self.noise[near]))

    @lazy
    def tree(self) -> Any:
        return scipy.spatial.KDTree(self.rows.places)

    @lazy
    def _root(self) -> Floats:
        values, vectors = np.linalg.eigh(self.predictor.inverse)
        root: Floats = vectors * np.sqrt(np.maximum(values, 0.0))
        return root


class Errors(NamedTuple):
    """The map's errors at some places: each source's `variances`, and the `factors` F."""

    rows: Rows
    variances: Floats
    factors: Floats

    @classmethod
    def of(
        cls, sources: Sequence[Source], rows: Rows, basis: Floats, loads: Any, common: Floats
    ) -> Self:
        """`loads` marks the places that have each source's error. `common` is as in `Targets`."""
        variances, factors = np.zeros((len(sources), len(rows))), []
        for at, (source, load) in enumerate(zip(sources, loads, strict=True)):
            own = np.zeros((len(rows), len(source.predictor.inverse)))
            if np.any(load):
                variance, own = source.errors(*(source.ordinary(rows) if at else (rows, basis)))
                variances[at] = load * variance
            factors.append(own * np.reshape(load, (-1, 1)))
        return cls(rows, variances, np.hstack([*factors, common.T]))

    def take(self, some: Integers) -> "Errors":
        return Errors(self.rows.take(some), self.variances[:, some], self.factors[some])


@dataclass(frozen=True, eq=False)
class Update:
    """The incomplete sites, whose response is `y`, and is `mean` on the map without them.

    The first of `sources` is the fit. `loads` is (source, site), and `mapped` marks the sources
    whose error the map's places have too. `sites` numbers these among all the sites, and `raw` is
    `y` less the sources' trends. Their own errors are the `noise`, and the effects of `new_levels`.
    """

    sources: list[Source]
    mapped: list[bool]
    loads: Flags
    sites: Integers
    errors: Errors
    basis: Floats
    common: Floats
    y: Floats
    mean: Floats
    raw: Floats
    noise: Floats
    new_levels: list[tuple[float, Integers]]

    def __call__(
        self, rows: Rows, basis: Floats, common: Floats, misses: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """What to add to the mean, (place, column), and what to take from its variance.

        `misses` is (site, column), and by default has those of the map.
        """
        misses = (self.y - self.mean)[:, None] if misses is None else misses
        common = np.vstack([common, np.zeros((len(self.common) - len(common), len(rows)))])
        places = Errors.of(self.sources, rows, basis, self.mapped, common)
        shift, explained = np.zeros((len(rows), misses.shape[1])), np.zeros(len(rows))
        for system, own in self._systems(rows):
            white = system.whitener @ misses[system.near]
            for some in (own[part] for part in blocks(len(own), _AT_ONCE)):
                threads.checkpoint()
                ties = system.ties(places.take(some)) @ system.whitener.T
                shift[some], explained[some] = ties @ white, np.vecdot(ties, ties)
        return shift, explained

    def without_outliers(self) -> Self:
        """The same, where a site that its neighbours cannot explain has noise to match."""
        own = self
        for _ in range(_ROUNDS):
            sites, error, variance = own._from_the_others()
            usual, added = variance - (own.noise - self.noise)[sites], np.zeros(len(self.y))
            added[sites] = error**2 * np.maximum(error**2 / (_OUTLIER**2 * usual) - 1, 0.0)
            own = replace(self, noise=self.noise + added)
        return own

    def matched(self, observed: Observations) -> Self:
        """The same with pseudo-observations for these counts or limits, whatever `y` was.

        They are matched to the map without them, and then to each other. The fit's own stay.
        """
        own, mean, errors = self, self.mean.copy(), self.errors
        variance = errors.variances.sum(axis=0) + np.vecdot(errors.factors, errors.factors)
        variance += self.noise + sum(size * (codes >= 0) for size, codes in self.new_levels)
        for again in range(_ROUNDS):
            if again:
                sites, error, total = own._from_the_others()
                mean[sites] = own.y[sites] - error
                variance[sites] = np.maximum(total - (own.noise - self.noise)[sites], 0.0)
            match = observed.match(mean, variance, self.sources[0].predictor.covariance)
            y, noise = match.response, self.noise + match.variance
            own = replace(self, y=y, raw=self.raw + y - self.y, noise=noise)
        return own

    def _from_the_others(self) -> tuple[Integers, Floats, Floats]:
        """The sites that have equations, each one's error given the others, and its variance."""
        found, misses = np.full((2, len(self.y)), np.nan), self.y - self.mean
        for system, sites in self._systems(self.errors.rows):
            sites = sites[np.isin(sites, system.near)]
            columns = system.whitener[:, np.searchsorted(system.near, sites)]
            variance = 1 / np.vecdot(columns.T, columns.T)
            found[:, sites] = variance * (system.whitener @ misses[system.near] @ columns), variance
        sites = np.flatnonzero(~np.isnan(found[1]))
        return sites, found[0, sites], found[1, sites]

    def own_covariance(self, some: Integers) -> Floats:
        """The covariance of the errors that these sites do not share with the map."""
        total = np.diag(self.noise[some])
        for variance, codes in self.new_levels:
            total += variance * ((codes[some, None] == codes[some]) & (codes[some] >= 0))
        return total

    def left_out(self, folds: Folds) -> Floats:
        """Each scored site's error and its variance, and what the incomplete sites take from each.

        `folds` are of all the sites. Each is predicted from its nearest, at the coefficients as
        they are. A complete site has only the last two.
        """
        found, fit = np.zeros((4, len(folds.scored))), self.sources[0]
        for at, (site, fold) in enumerate(zip(folds.scored, folds.fold, strict=True)):
            threads.checkpoint()
            place, gone = folds.points[site], folds.leaving(fold)
            near, gaps = _kept(self._tree, self.sites, place, gone)
            kept = [_kept(each.tree, each.sites, place, gone) for each in self.sources]
            complete = site < len(fit.rows)
            if complete and len(kept[0][0]) == _NEAR_LEFT_OUT:
                near = near[gaps <= kept[0][1][-1]]
            if complete and not len(near):
                continue
            own = np.atleast_1d(site if complete else np.searchsorted(self.sites, site))
            rows = (fit.rows if complete else self.errors.rows).take(own)
            rows = rows.followed_by(self.errors.rows.take(near))
            loads = np.column_stack([self.mapped, self.loads[:, near]])
            mean, errors = np.zeros(len(rows)), np.zeros((len(rows), len(rows)))
            for source, (some, _), load in zip(self.sources, kept, loads, strict=True):
                signal, whitener = source.predictor.covariance.signal, source.whitener(some)
                white = signal(rows, source.rows.take(some)) @ whitener.T
                mean += load * (white @ (whitener @ source.residual[some]))
                errors += (
                    source.scale * np.outer(load, load) * (signal(rows, rows) - white @ white.T)
                )
            whitener = _whitener(errors[1:, 1:] + self.own_covariance(near))
            ties = whitener @ errors[1:, 0]
            found[2:, at] = ties @ whitener @ (self.raw[near] - mean[1:]), ties @ ties
            if not complete:
                variance = errors[0, 0] + self.own_covariance(own).item()
                found[:2, at] = self.raw[own].item() - mean[0], variance
        return found

    def _systems(self, rows: Rows) -> Iterator[tuple["_System", Integers]]:
        """The equations of each patch, with the places that it serves."""
        if self._patches is None:
            yield self._whole, np.arange(len(rows))
            return
        patch = self._patches.query(rows.places)[1]
        order = np.argsort(patch, kind="stable")
        numbers, starts = np.unique(patch[order], return_index=True)
        for number, own in zip(numbers, np.split(order, starts[1:]), strict=False):
            centre = self._patches.data[number]
            near, gaps = _nearest(self._tree, centre, _NEAR_INCOMPLETE)
            kept = [_nearest(each.tree, centre, _NEAR) for each in self.sources]
            if len(self.sources[0].rows) > _NEAR:
                # The complete sites screen off whatever lies beyond them.
                near = near[gaps <= kept[0][1][-1]]
            if len(near):
                yield _System(self, np.sort(near), [some for some, _ in kept]), own

    @lazy
    def _whole(self) -> "_System":
        every = [np.arange(len(each.rows)) for each in self.sources]
        return _System(self, np.arange(len(self.y)), every)

    @lazy
    def _tree(self) -> Any:
        return scipy.spatial.KDTree(self.errors.rows.places)

    @lazy
    def _patches(self) -> Any:
        """A tree of the patches' centres, or None if all the rows make one system."""
        places = np.vstack([self.errors.rows.places, *(each.rows.places for each in self.sources)])
        if len(places) <= EXACT_ROWS:
            return None
        places = np.unique(places, axis=0)
        parts = geometry.patches(places, _PATCH, len(places))
        return scipy.spatial.KDTree([np.median(places[part], axis=0) for part in parts])


class _System:
    """The errors' covariance with the `near` incomplete sites, given some of each source's sites.

    Each source's part is scaled to the variances that all its sites leave.
    """

    def __init__(self, update: Update, near: Integers, given: Sequence[Integers]) -> None:
        self.near, self._sites = near, update.errors.take(near)
        self._sources = [
            (source, source.rows.take(some), source.whitener(some))
            for source, some in zip(update.sources, given, strict=True)
        ]
        self._own = [self._kriged(self._sites, at) for at in range(len(given))]
        self.whitener = _whitener(self.ties(self._sites) + update.own_covariance(near))

    def ties(self, places: Errors) -> Floats:
        """(place, site)."""
        total: Floats = places.factors @ self._sites.factors.T
        for at, (source, _, _) in enumerate(self._sources):
            if places.variances[at].any():
                (white, sizes), (own, own_sizes) = self._kriged(places, at), self._own[at]
                part = source.predictor.covariance.signal(places.rows, self._sites.rows)
                total += (part - white @ own.T) * sizes[:, None] * own_sizes
        return total

    def _kriged(self, places: Errors, at: int) -> tuple[Floats, Floats]:
        source, rows, whitener = self._sources[at]
        covariance = source.predictor.covariance
        white = covariance.signal(places.rows, rows) @ whitener.T
        sill = covariance.by_row("partial_sill", places.rows)
        left = sill - np.vecdot(white, white)
        # At a site without a nugget, only rounding is left.
        return white, np.sqrt(places.variances[at] / np.where(left > 1e-9 * sill, left, np.inf))


def _whitener(matrix: Floats) -> Floats:
    """L⁻¹, with the least jitter that a very smooth model without a nugget needs."""
    for jitter in (0.0, *np.logspace(-10, 0, 6)) if len(matrix) else ():
        lower, failed = scipy.linalg.lapack.dpotrf(
            matrix + jitter * matrix.diagonal().max() * np.eye(len(matrix)), lower=True
        )
        if not failed:
            return np.asarray(scipy.linalg.lapack.dtrtri(lower, lower=True)[0])
    return np.zeros_like(matrix)


def _nearest(tree: Any, place: Floats, count: int) -> tuple[Integers, Floats]:
    gaps, near = tree.query(place, k=min(count, tree.n))
    return np.atleast_1d(near), np.atleast_1d(gaps)


def _kept(tree: Any, sites: Integers, place: Floats, gone: Integers) -> tuple[Integers, Floats]:
    """The nearest of a tree's `sites` that are not `gone`, and their distances."""
    near, gaps = _nearest(tree, place, _NEAR_LEFT_OUT + len(gone))
    stays = np.flatnonzero(~np.isin(sites[near], gone))[:_NEAR_LEFT_OUT]
    return near[stays], gaps[stays]
