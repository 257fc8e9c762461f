"""The size of an effect in the measurement's own units, and the names that a finding gives it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from geoxr import notices
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.notices import Notice
from geoxr.notices.names import name_in
from geoxr.report.cases import Case
from geoxr.results.effects import Effect, coefficients
from geoxr.results.ratios import Kind, WayBack, kind_of, latent_spread, ratios
from geoxr.text import unit

_AXES = ("x", "y")


@dataclass(frozen=True)
class Change:
    """A change in the measurement, perhaps with the ends of its interval.

    After a log it is `relative`, in percent. After another transform it holds `near` one value.
    It has no `sizes` where it would leave the transform's domain.
    """

    name: str
    units: str
    rises: bool
    sizes: tuple[float, ...]
    relative: bool = False
    near: float | None = None

    @classmethod
    def of(cls, case: Case, change: tuple[float, ...]) -> "Change":
        if kind := kind_of(case.state.options):
            return Ratio.of_kind(case, kind, change)
        own, steps = case.own, np.array(change)
        transform, rises = own.transform, bool(own.transform.sign * change[0] > 0)
        if not transform:
            return cls(own.name, unit(own.units), rises, change)
        median = float(np.median(own.values))
        with np.errstate(all="ignore"):
            ends = transform.forward(np.array([median])) + np.outer([-0.5, 0.5], steps)
            low, high = values = transform.inverse(ends)
            there = transform.inverse(ends[1] + steps) / high
            if not np.allclose(transform.forward(values), ends, 1e-6, 1e-9):
                return cls(own.name, unit(own.units), rises, ())
            if np.allclose(there, high / low, 1e-9, 0) and (low > 0).all():
                return cls(own.name, unit(own.units), rises, tuple(100 * (high / low - 1)), True)
        return cls(own.name, unit(own.units), rises, tuple(high - low), near=median)

    def amount(self, *sizes: float) -> Notice:
        """One size or a span of them, without the sign."""
        ends, share = sorted(map(abs, sizes)), self.units == "%"
        units = None if self.relative or share else self.units
        return notices.phrase(
            "effects.size", ends=(ends[0], ends[-1], units), relative=self.relative, share=share
        )

    def direction(self) -> Notice:
        """Such as "more yield" or "lower pH"."""
        return notices.phrase(
            "effects.direction", name=self.name, rises=self.rises, counted=self._counted
        )

    def phrase(self, level_of: Case | None = None) -> Notice:
        """Such as "71 g/m² more yield (43 to 100)", with the interval's level for a case."""
        if not self.sizes:
            return self.direction()
        size, ends = self.amount(self.sizes[0]), sorted(map(abs, self.sizes[1:]))
        change = notices.phrase(
            "effects.change", size=size, name=self.name, rises=self.rises, counted=self._counted
        )
        change = self.near_median(change)
        if not ends or not np.isfinite(ends).all():
            return change
        span = notices.phrase("effects.ends", low=ends[0], high=ends[1], relative=self.relative)
        return _with_interval(change, span, level_of)

    def near_median(self, change: Notice) -> Notice:
        """A change or its size, with the value near which it holds, if there is one."""
        if self.near is None:
            return change
        return notices.phrase("effects.near_median", change=change, median=self.near)

    @property
    def _counted(self) -> bool:
        return bool(self.units or self.relative)


@dataclass(frozen=True)
class Ratio(Change):
    """A count family's change, whose `sizes` are ratios of rates or of odds.

    A chance also has the `points` that it moves by around its `average`.
    """

    kind: Kind = "rate"
    points: float | None = None
    average: float = math.nan

    @classmethod
    def of_kind(cls, case: Case, kind: Kind, change: tuple[float, ...]) -> Self:
        own, sizes = case.own, tuple(ratios(np.array(change)).tolist())
        ratio = cls(own.name, "", bool(change[0] > 0), sizes, kind=kind)
        if kind == "rate":
            return ratio
        back = WayBack(own.transform, latent_spread(case.state.fitted.covariance))
        average = float(own.values.mean())
        return replace(ratio, points=100 * abs(back.around(average, change[0])), average=average)

    def amount(self, *sizes: float) -> Notice:
        return notices.phrase("ratios.times", ends=_rounded_span(sizes))

    def direction(self) -> Notice:
        subject = notices.phrase("ratios.subject", kind=self.kind, name=self.name)
        return notices.phrase("ratios.direction", subject=subject, rises=self.rises)

    def phrase(self, level_of: Case | None = None) -> Notice:
        """Such as "0.37 times the rate of larvae (0.29 to 0.47)"."""
        size, ends = self.amount(self.sizes[0]), self.sizes[1:]
        change = notices.phrase("ratios.change", kind=self.kind, size=size, name=self.name)
        if ends and min(ends) > 0 and max(ends) < math.inf:
            span = notices.phrase("ratios.ends", ends=_rounded_span(ends))
            change = _with_interval(change, span, level_of)
        if self.points is None:
            return change
        figures = {"points": self.points, "chance": self.average, "rises": self.rises}
        return notices.phrase("ratios.points", change=change, **figures)


def _rounded_span(sizes: tuple[float, ...]) -> tuple[float, float, None]:
    """The least and the greatest ratio, each to two digits of its distance from 1 or from 0."""

    def rounded(ratio: float) -> float:
        gap = min(ratio, abs(ratio - 1))
        return round(ratio, 1 - math.floor(math.log10(gap))) if 0 < gap < math.inf else ratio

    return rounded(min(sizes)), rounded(max(sizes)), None


def _with_interval(change: Notice, ends: Notice, level_of: Case | None) -> Notice:
    return notices.phrase(
        "effects.with_interval",
        change=change,
        ends=ends,
        level=level_of and 100 * coefficients(level_of.ds)[1],
        approximate=bool(level_of and level_of.state.fitted.is_approximate),
    )


def cause(case: Case, effect: Effect) -> Notice:
    """The change in a covariate that a slope or a contrast is for."""
    (start, end), label = effect.between, name_of(case, effect.label)
    if isinstance(start, bool):
        return notices.phrase("effects.condition", condition=effect.label)
    named, units = isinstance(start, str), _units(case, effect)
    start, end = value_of(case, effect, start), value_of(case, effect, end)
    if effect.kind == "contrast":
        return notices.phrase("effects.contrast", label=label, start=start, end=end, levels=named)
    if is_position(case, effect):
        axis = case.state.sample.variables[effect.columns[0]]
        step = end if units else notices.phrase("effects.coordinate_units", step=end)
        return notices.phrase(
            "effects.further", step=step, axis=axis, compass=bool(stated_crs(case.ds))
        )
    return notices.phrase("effects.step", step=end, label=label, units=bool(units))


def spoken_of(case: Case) -> Notice | str:
    """The measurement in a sentence, such as "yield" or "the chance of presence"."""
    if not (kind := kind_of(case.state.options)):
        return case.own.name
    return notices.phrase("ratios.the_subject", kind=kind, name=case.own.name)


def is_position(case: Case, effect: Effect) -> bool:
    variables = case.state.sample.variables
    return effect.kind != "levels" and all(variables[name] in _AXES for name in effect.columns)


def name_of(case: Case, column: str) -> str:
    variable = case.state.sample.variables.get(column)
    if variable is None or variable in _AXES:
        return column
    # A column computed from another inherits its long name, which would make the sentence false.
    names = [each.attrs.get("long_name") for each in case.ds.variables.values()]
    name = case.ds[variable].attrs.get("long_name")
    return name_in(case.ds[variable].attrs) if name and names.count(name) == 1 else column


def names_of(case: Case, found: list[Effect]) -> list[str]:
    return [name_of(case, column) for effect in found for column in effect.columns]


def value_of(case: Case, effect: Effect, value: Any) -> Notice | str:
    """A covariate's level, or its value with its units."""
    if isinstance(value, str):
        return value
    units = _units(case, effect)
    kind = "position" if is_position(case, effect) else "percent" if units == "%" else "other"
    return notices.phrase(
        "effects.value", value=(value, None if units == "%" else units), kind=kind
    )


def _units(case: Case, effect: Effect) -> str:
    variable = case.state.sample.variables.get(effect.label)
    if variable is None or case.ds[variable].dtype.kind == "b":
        return ""
    return unit(case.ds[variable].attrs.get("units"))
