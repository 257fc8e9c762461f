"""A formula's response to a rate in each zone: which rates were tested, and the rows of X there."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy
import xarray as xr

from geoxr.core.decisions.optimum import Curves
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.inference.contrasts import Trend
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Flags, Floats, Integers, blocks
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.design import Factor
from geoxr.formula.parser import quoted
from geoxr.intake.columns import find_column
from geoxr.results.sample import Sample

WHOLE_FIELD = "all"
# The rates at which a curve is worked out. More place a kink better, and take longer.
_POINTS = 201
# An applicator logs stray rates as it starts and turns. They are those beyond this share of the
# sites at either end, by more than the second number of the span between.
_STRAY, _APART = 0.01, 0.1
# X is built for this many values at a time, which trades memory for the overhead of a call.
_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class RateTrial:
    """The formula's `column` of rates, and each fitted site's number among the zones of `by`."""

    sample: Sample
    column: str
    by: Factor | None
    codes: Integers

    @classmethod
    def of(cls, ds: xr.Dataset, sample: Sample, rate: object, by: object) -> Self:
        """Refuse a rate or a zone that the formula cannot give an optimum for."""
        column = _rate_column(ds, sample, rate)
        if by is None:
            return cls(sample, column, None, np.zeros(sample.field.n, np.int64))
        factor = _zone_factor(ds, sample, by, column)
        return cls(sample, column, factor, factor.codes(sample.data, str).astype(np.int64))

    @property
    def applied(self) -> Floats:
        return np.asarray(self.sample.data[self.column], dtype=float)

    @property
    def zones(self) -> list[str]:
        """The labels of the results."""
        return [*((self.by and self.by.levels) or []), WHOLE_FIELD]

    @property
    def factors(self) -> list[int]:
        """The design's factors that read the rate."""
        own = enumerate(self.sample.design.factors)
        return [k for k, each in own if self.column in each.expression.columns.values()]

    def curves(self, fitted: Fitted, reml: Fitted, trend: Trend, transform: Transform) -> Curves:
        """Each site keeps its covariates and its residual, and only its rate is changed.

        `reml` is the fit that the `trend` is of.
        """
        sample, codes, sizes = self.sample, self.codes, np.bincount(self.codes)
        ends = [tested(self.applied[codes == zone]) for zone in range(len(sizes))]
        low, high = np.transpose([*ends, tested(self.applied)])
        rates, continuous = self._rates(low, high)
        means = scipy.sparse.csr_array((1 / sizes[codes], (codes, np.arange(len(codes)))))
        design, (y, doubt) = sample.design, _modelled(fitted, trend)
        kept = design.aliasing.null.kept if design.aliasing else slice(None)
        beta = trend.field.to_coefficients @ trend.estimate
        residual, rows, spread = y - sample.matrix @ beta, [], []
        for matrix in self._matrices(rates):
            rows.append(means @ matrix)
            modelled = residual + matrix[:, kept] @ beta
            spread.append(np.sqrt(means @ ((modelled - (means @ modelled)[codes]) ** 2 + doubt)))
        whole, known = np.stack(rows, axis=1), np.ones((len(sizes), len(rates)), bool)
        if design.aliasing:
            known = np.array([design.aliasing.null.estimable(each) for each in whole])
        allowed = np.vstack([known, known.all(axis=0)])
        allowed &= (low[:, None] <= rates) & (rates <= high[:, None])
        shifts = whole[..., kept] - (means @ sample.matrix)[:, None]
        self._require_choice(allowed, shifts)
        shares, spreads = sizes / len(codes), np.transpose(spread)
        moves, own = _error_of_means(reml, means, sample.matrix)
        levels = means @ y - moves @ beta, own, shifts + moves[:, None]
        return Curves(rates, shares, *levels, spreads, allowed, continuous, transform)

    def _rates(self, low: Floats, high: Floats) -> tuple[Floats, bool]:
        """Even steps and each zone's ends, or the rates themselves if they are read as levels."""
        ends = np.union1d(low, high)
        steps = np.linspace(ends[0], ends[-1], _POINTS)
        steps = steps[np.abs(steps[:, None] - ends).min(axis=1) > 1e-6 * np.ptp(ends)]
        rates = np.union1d(steps, ends)
        data = {name: np.resize(values, len(rates)) for name, values in self.sample.data.items()}
        try:
            self.sample.design.matrix(data | {self.column: rates}, len(rates), str)
        except GeoxrError as error:
            if error.notice.code == "term.unseen_level":
                low[:], high[:] = self.applied.min(), self.applied.max()
                return np.unique(self.applied), False
        return rates, True

    def _matrices(self, rates: Floats) -> Iterator[Floats]:
        """X with its aliased columns, had every site been given each rate."""
        sample, count = self.sample, len(self.codes)
        design = sample.design.whole
        for part in blocks(len(rates), max(_VALUES // (count * len(design.pieces)), 1)):
            own = rates[part]
            data = {name: np.tile(values, len(own)) for name, values in sample.data.items()}
            data[self.column] = np.repeat(own, count)
            try:
                matrix = design.matrix(data, len(own) * count, str)
            except GeoxrError as error:
                raise refusal("optimum.undefined", rate=self.column) from error
            yield from np.split(matrix, len(own))

    def _require_choice(self, allowed: Flags, shifts: Floats) -> None:
        lacking = np.array(self.zones)[allowed[-len(self.zones) :].sum(axis=1) < 2].tolist()
        if zones := [each for each in lacking if each != WHOLE_FIELD]:
            raise refusal("optimum.one_rate_in_zones", rate=self.column, zones=zones)
        if lacking or not np.ptp(shifts[:, allowed[-1]], axis=1).any():
            raise refusal("optimum.not_estimable", rate=self.column)


def _modelled(fitted: Fitted, trend: Trend) -> tuple[Floats, Floats]:
    """Each site's response on the modelled scale, and its variance.

    Behind a count or a limit it is not seen, so these are its mean and variance given the data.
    """
    if fitted.field.observed is None:
        return trend.field.y, np.zeros(trend.field.n)
    left_out, variance = fitted.factor.leave_one_out(fitted.columns)
    working = fitted.field.rows.column("working")
    share = np.minimum(working / variance, 1.0)
    return fitted.field.y - share * (left_out @ fitted.contrast), working * (1 - share)


def _error_of_means(fitted: Fitted, means: Any, matrix: Floats) -> tuple[Floats, Floats]:
    """How each zone's mean modelled response moves with β, and its standard deviation given β.

    Both are 0 where it is seen. With V the variances of the pseudo-observations, they are from
    VΣ⁻¹X and V − VΣ⁻¹V.
    """
    if fitted.field.observed is None:
        return np.zeros((means.shape[0], matrix.shape[1])), np.zeros(means.shape[0])
    weighted = means.toarray().T * fitted.field.rows.column("working")[:, None]
    white = fitted.factor.whiten(weighted)
    variance = (means @ weighted).diagonal() - (white**2).sum(axis=0)
    return white.T @ fitted.factor.whiten(matrix), np.sqrt(np.maximum(variance, 0.0))


def tested(applied: Floats) -> tuple[float, float]:
    """The lowest and the highest rate, less a few stray ones."""
    low = np.quantile(applied, _STRAY, method="lower")
    high = np.quantile(applied, 1 - _STRAY, method="higher")
    reach = _APART * (high - low) or np.inf
    kept = applied[(low - reach <= applied) & (applied <= high + reach)]
    return float(kept.min()), float(kept.max())


def _column_named(ds: xr.Dataset, sample: Sample, name: object) -> str | None:
    """The formula's name for a column, which the user may know by its header or its variable."""
    text = str(name).strip().strip("`")
    if text in sample.variables:
        return text
    with suppress(GeoxrError):
        variable = find_column(ds, text)
        return next((key for key, own in sample.variables.items() if own == variable), None)
    return None


def _rate_column(ds: xr.Dataset, sample: Sample, rate: object) -> str:
    factors = (each.expression for each in sample.design.factors)
    columns = list(dict.fromkeys(name for each in factors for name in each.columns.values()))
    numbers = [name for name in columns if sample.data[name].dtype.kind == "f"]
    column = _column_named(ds, sample, rate)
    if column is None or column not in columns:
        name = str(rate)
        raise refusal("optimum.unknown_rate", rate=name, term=quoted(name), numbers=numbers or None)
    if column not in numbers:
        raise refusal("optimum.rate_is_text", rate=column)
    applied = sample.data[column]
    if not np.ptp(applied):
        raise refusal("optimum.not_estimable", rate=column)
    for other in numbers:
        if other != column and _follows(sample.data[other], applied):
            raise refusal("optimum.tied_column", rate=column, other=other, term=quoted(column))
    return column


def _follows(values: Floats, applied: Floats) -> bool:
    """Whether a column is worked out from the rate, as a square that was made beforehand is."""
    order = np.argsort(applied, kind="stable")
    steps, same = np.diff(values[order]), np.diff(applied[order]) == 0
    if steps[same].any() or not steps.any():
        return False
    return bool(same.mean() > 0.5 or (steps > 0).sum() * (steps < 0).sum() == 0)


def _zone_factor(ds: xr.Dataset, sample: Sample, by: object, rate: str) -> Factor:
    factors = [
        each
        for each in sample.design.factors
        if each.levels and rate not in each.expression.columns.values()
    ]
    column = _column_named(ds, sample, by)
    found = [each for each in factors if each.expression.label == str(by)]
    found += [each for each in factors if [*each.expression.columns.values()] == [column]]
    if not found:
        known = [each.expression.label for each in factors]
        names = {"zone": quoted(str(by)), "term": quoted(rate), "factors": known or None}
        raise refusal("optimum.unknown_zones", factor=str(by), **names)
    if WHOLE_FIELD in (found[0].levels or ()):
        raise refusal("optimum.zone_named_all", factor=str(by))
    return found[0]
