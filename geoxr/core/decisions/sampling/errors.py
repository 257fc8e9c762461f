"""The covariance of maps' errors between places, which is all that decides what a sample adds.

It is that of universal kriging, C − cᵀΣ⁻¹c + mᵀG⁻¹m, from the fit's terms, and then scaled to the
map's own variances. So a map whose solver used all of many sites needs only the nearest here.
See "Sampling plans" in `docs/methods.md`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.observations.counts import Counts
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.model.terms.term import Term
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.simulation.targets import Targets


@dataclass(frozen=True, eq=False)
class Surface:
    """One label's map: its `mean`, its `variance` and that of its `signal`, at its `targets`.

    `at` has the target at each of the plan's places, or −1 where this label has no map.
    """

    fitted: Fitted
    targets: Targets
    at: Integers
    mean: Floats
    variance: Floats
    signal: Floats
    transform: Transform

    @lazy
    def independent(self) -> Floats:
        """What is in the signal, but like the nugget is unrelated from one place to the next."""
        fitted, targets = self.fitted, self.targets
        terms = zip(targets.named.levels, fitted.covariance.level_variances, strict=False)
        unnamed = sum(((codes == -1) * size for codes, size in terms), np.zeros(len(targets)))
        shared = targets.scale * targets.share.covariance.nugget if targets.share else 0.0
        independent: Floats = fitted.variance_factor * unnamed + shared
        return independent

    @lazy
    def reducible(self) -> Floats:
        """The part of the variance that samples can remove."""
        reducible: Floats = np.maximum(self.signal - self.independent, 0.0)
        return reducible

    @lazy
    def sill(self) -> float:
        """The variance about the trend, by which responses in different units are compared."""
        own, targets = self.fitted.covariance, self.targets
        total = sum(own.by_row(name, targets.rows).mean() for name in ("nugget", "partial_sill"))
        shared = targets.scale * targets.share.covariance.partial_sill if targets.share else 0.0
        return float(total + shared + self.independent.mean())


class _Kriged(NamedTuple):
    """Rows, with L⁻¹c and with m times a root of G⁻¹."""

    rows: Rows
    white: Floats
    gap: Floats


@dataclass(frozen=True, eq=False)
class _Model:
    """One fit's kriging from some `sites`, where `whitener` is L⁻¹ and `design` is L⁻¹X."""

    covariance: Covariance
    sites: Rows
    whitener: Floats
    design: Floats
    root: Floats

    @classmethod
    def of(cls, fitted: Fitted, kept: Integers, precision: float) -> Self:
        """`precision` is what is known of each coefficient beforehand, in samples' worth."""
        covariance, field = fitted.covariance, fitted.field
        sites = field.rows.weighted(fitted.working_weights).take(kept)
        lower = cholesky(_between(covariance, covariance.sum.terms, sites, sites))
        whitener = scipy.linalg.solve_triangular(lower, np.eye(len(kept)), lower=True)
        design = whitener @ field.basis[kept]
        own = variances(covariance, covariance.sum.terms, replace(field.rows, working=None))
        sizes = field.n * own @ field.basis**2
        gram = design.T @ design + np.diag(precision / sizes)
        return cls(covariance, sites, whitener, design, np.linalg.inv(cholesky(gram)).T)

    def at(self, targets: Targets) -> _Kriged:
        # Levels that no site has are numbered on from any that one may have.
        pairs = zip(targets.rows.levels, targets.unseen, strict=False)
        levels = tuple(np.where(new < 0, seen, new + 2**32) for seen, new in pairs)
        rows = replace(targets.rows, levels=levels or targets.rows.levels)
        white = self._signal(rows, self.sites) @ self.whitener.T
        return _Kriged(rows, white, (targets.basis - white @ self.design) @ self.root)

    def between(self, a: _Kriged, b: _Kriged) -> Floats:
        total = self._signal(a.rows, b.rows)
        total += np.hstack([a.gap, -a.white]) @ np.hstack([b.gap, b.white]).T
        return total

    def variance(self, a: _Kriged) -> Floats:
        own = variances(self.covariance, self._mapped, a.rows)
        variance: Floats = np.maximum(own - np.vecdot(a.white, a.white), 0.0)
        variance += np.vecdot(a.gap, a.gap)
        return variance

    @lazy
    def _mapped(self) -> list[Term]:
        return [term for term in self.covariance.sum.terms if term.mapped]

    def _signal(self, a: Rows, b: Rows) -> Floats:
        return _between(self.covariance, self._mapped, a, b)


class Errors(NamedTuple):
    """One map's errors at some places: their parts, the factor on their sum, and its `variance`."""

    fit: _Kriged
    share: _Kriged | None
    scale: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class MapErrors:
    """The errors of the `surfaces` of one fit: a single label's, or those of correlated ones.

    Each of `shares` is the model of a surface's interpolated covariates. Unless the fit's sites
    are kept, the errors are those before any sample.
    """

    surfaces: Sequence[Surface]
    fit: _Model
    shares: Sequence[_Model | None]
    keep: bool

    @classmethod
    def of(
        cls, surfaces: Sequence[Surface], near: Floats, most: int, vague: float, keep: bool
    ) -> Self:
        """From at most so many sites, the nearest to these points.

        A coefficient of which no site tells has `vague` times the variance of a sample.
        """

        def model(fitted: Fitted) -> _Model:
            kept = _nearest(fitted.field.rows, near, most) if keep else np.arange(0)
            # The sites that are left out still tell of the coefficients.
            return _Model.of(
                fitted, kept, 1e-9 + (1 - len(kept) / fitted.field.n) if keep else 1 / vague
            )

        shares = [model(each.targets.share) if each.targets.share else None for each in surfaces]
        return cls(surfaces, model(surfaces[0].fitted), shares, keep)

    def at(self, places: Integers) -> list[Errors]:
        found = []
        for surface, model in zip(self.surfaces, self.shares, strict=True):
            own = np.maximum(surface.at[places], 0)
            targets = surface.targets.part(own)
            # `targets.common` is left to the scale. As one error of the whole map, a single sample
            # would seem to remove it, which no refitted map does.
            fit = self.fit.at(targets)
            variance, share = self.fit.variance(fit), None
            if model is not None:
                share = model.at(targets.of_share())
                variance += targets.scale * model.variance(share)
            wanted = (
                surface.reducible[own] if self.keep else surface.fitted.variance_factor * variance
            )
            wanted = wanted * (surface.at[places] >= 0)
            # At a site without a nugget, only rounding is left.
            scale = np.sqrt(wanted / np.maximum(variance, 1e-9 * surface.sill))
            found.append(Errors(fit, share, scale, wanted))
        return found

    def between(self, first: Sequence[Errors], second: Sequence[Errors]) -> Floats:
        """The covariance on (surface, first place, second place, surface)."""
        total = np.empty((len(first), len(first[0].scale), len(second[0].scale), len(second)))
        for row, a in enumerate(first):
            for column, b in enumerate(second):
                own = self.fit.between(a.fit, b.fit)
                if row == column and a.share and b.share and (model := self.shares[row]):
                    own += self.surfaces[row].targets.scale * model.between(a.share, b.share)
                own *= a.scale[:, None]
                np.multiply(own, b.scale, out=total[row, :, :, column])
        return total

    def of_samples(self, places: Integers, errors: Sequence[Errors], least: float) -> Floats:
        """The covariance of new samples' misses, on (place and surface) twice.

        Each has noise of `least` times its sill at least, which keeps the matrix regular.
        """
        count, each = len(self.surfaces), np.arange(len(places))
        total = np.ascontiguousarray(self.between(errors, errors).swapaxes(0, 1))
        noise = new_noise(self.surfaces, places)
        total[each, :, each] += noise + least * np.diag([own.sill for own in self.surfaces])
        return total.reshape(count * len(places), count * len(places))


def new_noise(surfaces: Sequence[Surface], places: Integers) -> Floats:
    """The covariance of a new sample's noise at each place, (place, surface, surface).

    It is what the map gives a new measurement beyond its reducible error, and the further error of
    a usual sample: known, shared with its pass, or that of a count. Correlated responses share
    their nugget.
    """
    covariance, field = surfaces[0].fitted.covariance, surfaces[0].fitted.field
    nugget, *others = (term for term in covariance.sum.local if not term.mapped)
    one, *rest = (each.targets.rows.take(slice(1)) for each in surfaces)
    sample = replace(one.followed_by(*rest), spread=None, sample=np.zeros(len(surfaces), int))
    noise = np.tile(_between(covariance, [nugget], sample, sample), (len(places), 1, 1))
    known = variances(covariance, others, replace(field.rows, working=None))
    for at, surface in enumerate(surfaces):
        own, sites = np.maximum(surface.at[places], 0), field.rows.column("response") == at
        noise[:, at, at] = (surface.variance - surface.reducible)[own] + np.median(known[sites])
        if isinstance(field.observed, Counts):
            counts = field.observed.take(sites)
            noise[:, at, at] += _count_variance(counts, surface.mean[own], covariance)
        else:
            noise[:, at, at] += np.median(field.rows.column("working")[sites])
    return noise


def _count_variance(counts: Counts, latent: Floats, covariance: Covariance) -> Floats:
    """The inverse of Fisher's information in a count with the median exposure or trials."""
    sizes = counts.distribution(np.zeros(len(counts.values)), covariance).mean()
    usual = counts.take(np.argsort(sizes)[[len(sizes) // 2]])
    steps = np.array([[-0.01], [0.0], [0.01]])
    mean, variance = usual.distribution(latent + steps, covariance).stats()
    slope = (mean[2] - mean[0]) / 0.02
    # A count that is all but certain tells nothing.
    found: Floats = np.where(slope > 1e-8, variance[1] / np.maximum(slope, 1e-8) ** 2, 1e8)
    return found


def effective_size(fitted: Fitted) -> float:
    """1ᵀR⁻¹1, where R is the samples' correlation matrix (Vallejos and Osorio 2014)."""
    rows = fitted.field.rows.weighted(fitted.working_weights)
    sizes = np.sqrt(variances(fitted.covariance, fitted.covariance.sum.terms, rows))
    return float(np.square(fitted.factor.whiten(sizes[:, None])).sum())


def neighbour_correlation(fitted: Fitted) -> float:
    """The mean correlation that the spatial terms give a site and the nearest other one."""
    covariance, rows = fitted.covariance, fitted.field.rows
    rows = replace(rows, working=None).take(np.unique(rows.places, axis=0, return_index=True)[1])
    some = rows.take(slice(None, None, len(rows) // 200 + 1))
    nearest = rows.take(scipy.spatial.KDTree(rows.places).query(some.places, 2)[1][:, 1])
    sizes = variances(covariance, covariance.sum.local, some)
    return float(np.mean(covariance.signal(some, nearest).diagonal() / sizes))


def variances(covariance: Covariance, terms: Iterable[Term], rows: Rows) -> Floats:
    """The variance that these terms give each row."""
    total, terms = np.empty(len(rows)), list(terms)
    for ground, own in rows.by_ground.items():
        total[own] = covariance.on(ground).between(terms, Pairs.own(rows.alone(ground)))
    return total


def cholesky(matrix: Floats) -> Floats:
    """L, with the least jitter that a very smooth model without a nugget needs."""
    for jitter in (0.0, *np.logspace(-12, -4, 5)):
        try:
            return np.linalg.cholesky(matrix + np.diag(jitter * matrix.diagonal()))
        except np.linalg.LinAlgError:
            continue
    return np.linalg.cholesky(matrix)


def _between(covariance: Covariance, terms: Sequence[Term], a: Rows, b: Rows) -> Floats:
    """The sum of these terms, (a, b). Only random effects reach from one ground to another."""
    total, numbers = np.zeros((len(a), len(b))), np.arange(len(a))
    levels = [term for term in terms if term.form == "levels"]
    local = [term for term in terms if term.form != "levels"]
    for ground in a.by_ground.keys() & b.by_ground.keys():
        first, own, columns = a.alone(ground), numbers[a.by_ground[ground]], b.by_ground[ground]
        second = first if a is b else b.alone(ground)
        for part in blocks(len(first), max(CACHED // max(len(second), 1), 16)):
            pairs = Pairs(first, second, np.arange(len(first))[part, None], np.arange(len(second)))
            block = own[part] if isinstance(columns, slice) else own[part, None]
            total[block, columns] = covariance.on(ground).between(local, pairs)
    if levels:
        total += covariance.between(levels, Pairs.between(a, b))
    return total


def _nearest(sites: Rows, points: Floats, most: int) -> Integers:
    """At most so many sites: the nearest to each point, then the next nearest, and so on.

    Each response has its share, so that a dense one does not crowd out the others.
    """
    if len(sites) <= most:
        return np.arange(len(sites))
    kept, response = list[Integers](), sites.column("response")
    counts = np.bincount(response.astype(int))
    for done, each in enumerate(np.argsort(counts)):
        own = np.flatnonzero(response == each)
        wanted = min((most - sum(map(len, kept))) // (len(counts) - done), len(own))
        ranks = np.arange(min(4 * wanted // len(points) + 8, len(own))) + 1
        near = scipy.spatial.KDTree(sites.points[own]).query(points, ranks)[1]
        # Without shuffling, the last round would serve one side of the field alone.
        near = np.random.default_rng(0).permutation(near).T.ravel()
        kept.append(own[near[np.sort(np.unique(near, return_index=True)[1])[:wanted]]])
    return np.sort(np.concatenate(kept))
