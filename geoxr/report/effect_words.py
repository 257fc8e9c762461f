"""The effects of a fit in plain words, sized in the measurement's own units."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from geoxr.intake.coordinates.crs import stated_crs
from geoxr.report.cases import Case, which
from geoxr.results import record
from geoxr.results.effects import SIGNIFICANCE, Effect, coefficients, level_means
from geoxr.results.ranking import like_the_best
from geoxr.text import joined, unit

# Further effects are only named, so that the findings stay short.
_MOST_SIZED = 3
# Up to this many labels each get their own size and interval.
_MOST_APART = 2
# A covariate with no more values than this was set, as a rate is, rather than measured.
_MOST_RATES = 12
_WAYS = {"x": "east", "y": "north"}
_OWN_PATTERN = "but that cannot be told from the field's own pattern."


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
    def of(cls, case: Case, change: tuple[float, ...]) -> Self:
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

    def amount(self, *sizes: float) -> str:
        """One size or a span of them, without the sign."""
        shown = " to ".join(dict.fromkeys(_rounded(size) for size in sorted(map(abs, sizes))))
        if self.relative:
            return f"{shown}%" + " (relative)" * (self.units == "%")
        return f"{shown} {'percentage points' if self.units == '%' else self.units}".strip()

    @property
    def proviso(self) -> str:
        return "" if self.near is None else f" around its median of {_rounded(self.near, 3)}"

    def direction(self) -> str:
        if self.units or self.relative:
            return f"{'more' if self.rises else 'less'} {self.name}"
        return f"{'higher' if self.rises else 'lower'} {self.name}"

    def words(self, interval: str = "") -> str:
        """Such as "71 g/m² more yield (95% interval 43 to 100)"."""
        if not self.sizes:
            return self.direction()
        size, ends = self.amount(self.sizes[0]), self.sizes[1:]
        text = f"{self.direction()}, by {size}"
        if self.units or self.relative:
            text = f"{size} {self.direction()}"
        text += self.proviso
        if not ends or not np.isfinite(ends).all():
            return text
        low, high = (_rounded(end) for end in sorted(map(abs, ends)))
        return f"{text} ({interval}{low} to {high}{'%' * self.relative})"


def of_one(case: Case) -> Iterator[str]:
    """What goes with the measurement in one fit."""
    name, found = case.own.name, case.effects
    clear = [effect for effect in found if effect.clear]
    interval = _interval(case)
    for effect in clear[:_MOST_SIZED]:
        yield _sentence(case, effect, interval)
        interval = "" if len(effect.change) > 1 else interval
    if rest := clear[_MOST_SIZED:]:
        yield f"There is also a link with {_names(case, rest)}."
    yield from _best_level(case)
    if masked := [each for each in found if each.masked]:
        yield _together(case, masked)
        found = [each for each in found if not each.masked]
    yield from (_confounded(case, each) for each in found if each.confounded)
    found = [each for each in found if not each.confounded]
    if unclear := [each for each in found if each.clear is False and each.terms == 1]:
        yield f"There is no clear {_link(case, unclear, named=not clear)}."
    # Terms that overlap can matter together and not one by one.
    if tangled := [each for each in found if each.clear is False and each.terms > 1]:
        yield f"None of the terms in {_names(case, tangled, 'or')} is clear on its own."
    if untested := [each for each in found if each.clear is None]:
        yield f"Nothing has yet tested whether {name} varies with {_names(case, untested, 'or')}."


def of_many(cases: list[Case]) -> Iterator[str]:
    """What goes with one measurement over several labels, such as years."""
    alike: dict[tuple[str, ...], list[tuple[Case, Effect]]] = {}
    for case in cases:
        for effect in case.effects:
            alike.setdefault(effect.columns, []).append((case, effect))
    counts = {key: sum(bool(each.clear) for _, each in own) for key, own in alike.items()}
    sized, rare, absent = 0, list[Effect](), list[Effect]()
    for key in sorted(alike, key=lambda key: -counts[key]):
        own, count = alike[key], counts[key]
        # Among many labels, one in twenty shows a link by chance.
        if count and len(own) > 3 and scipy.special.bdtrc(count - 1, len(own), SIGNIFICANCE) > 0.05:
            rare.append(own[0][1])
        elif count:
            yield _tally([pair for pair in own if pair[1].clear], cases, sized < _MOST_SIZED)
            sized += 1
        elif zoned := [case for case, each in own if each.confounded]:
            yield (
                f"In {which(zoned, cases)}, {cases[0].own.name} differs between the zones of "
                f"{_names(cases[0], [own[0][1]])}, {_OWN_PATTERN}"
            )
        elif all(e.clear is False and e.terms == 1 and not e.masked for _, e in own):
            absent.append(own[0][1])
    if masked := [case for case in cases if any(each.masked for each in case.effects)]:
        first = [each for each in masked[0].effects if each.masked]
        names = {each.columns for each in first}
        same = [c for c in masked if {e.columns for e in c.effects if e.masked} == names]
        yield _together(masked[0], first, f" in {which(same, cases)}")
    if rare:
        linked = _link(cases[0], rare, named=not sized)
        yield f"A {linked} shows no more often than chance could explain."
    if absent:
        yield f"There is no clear {_link(cases[0], absent, named=not sized)}."


def caveat(cases: list[Case]) -> str:
    """What must be said once of all the links that were found."""
    clear = [(case, effect) for case in cases for effect in case.effects if effect.shows]
    if all(_is_position(case, effect) for case, effect in clear):
        return ""
    held = ", other terms being equal" * any(len(case.effects) > 1 for case, _ in clear)
    return f"This is association{held}; only a randomized treatment shows cause."


def _together(case: Case, masked: list[Effect], where: str = "") -> str:
    return (
        f"There is a link between {case.own.name} and {_names(case, masked)} taken together"
        f"{where}, but they are too closely related to tell which of them it is with."
    )


def _confounded(case: Case, effect: Effect) -> str:
    own = case.own
    means = level_means(case.state.sample, effect, own.values)
    gap = Change(own.name, unit(own.units), True, ()).amount(means.max() - means.min())
    return (
        f"The zones of {_names(case, [effect])} differ in {own.name}, by {gap} between the plain "
        f"means of {means.idxmin()} and {means.idxmax()}, {_OWN_PATTERN}"
    )


def _interval(case: Case) -> str:
    about = "approximate " * bool(case.state.fitted.sites)
    return f"{about}{100 * coefficients(case.ds)[1]:g}% interval "


def _link(case: Case, found: list[Effect], *, named: bool) -> str:
    """The measurement is `named` unless an earlier sentence has done so."""
    names, name = _names(case, found, "or"), case.own.name
    if all(_is_position(case, effect) for effect in found):
        return f"trend{f' in {name}' * named} along {names}"
    return f"link between {name} and {names}" if named else f"link with {names}"


def _sentence(case: Case, effect: Effect, interval: str) -> str:
    name = case.own.name
    if effect.kind == "joint":
        if _is_position(case, effect):
            return f"There is a trend in {name} across the field."
        if crossed := [columns for columns in effect.between if len(columns) > 1]:
            together = joined(_name(case, column) for column in crossed[0])
            return (
                f"The link of {name} with each of {together} depends on the "
                f"other{'s' * (len(crossed[0]) > 2)}, so no one number gives its size."
            )
        alone = joined(_name(case, columns[0]) for columns in effect.between)
        return f"There is a link between {name} and {alone}."
    if effect.kind in ("slope", "contrast"):
        return (
            f"{_subject(case, effect)} goes with {Change.of(case, effect.change).words(interval)}."
        )
    sign = case.own.transform.sign
    low, high = (_value(case, effect, each) for each in effect.between[:: int(sign)])
    gap, label = Change.of(case, (sign * effect.change[0],)), _name(case, effect.label)
    size = f" by about {gap.amount(*gap.sizes)}{gap.proviso}" if gap.sizes else ""
    if effect.kind == "levels":
        return (
            f"The levels of {label} differ: from the lowest estimate ({low}) to the highest "
            f"({high}), {name} rises{size}."
        )
    return (
        f"The link with {label} is fitted as a curve: {name} rises{size} from its lowest, at "
        f"{low}, to its highest, at {high}{_no_peak(case, effect)}."
    )


def _no_peak(case: Case, effect: Effect) -> str:
    """What to add where a curve is highest at an end of the data, lest that pass for a peak."""
    values = np.unique(case.state.sample.data[effect.columns[0]])
    highest = effect.between[:: int(case.own.transform.sign)][1]
    if values[0] < highest < values[-1]:
        return ""
    tested = len(values) <= _MOST_RATES and not _is_position(case, effect)
    end = "top" if highest == values[-1] else "lowest"
    return (
        f", which is the {end} {'rate tested' if tested else 'value in the data'} and so need not "
        "be a peak"
    )


def _subject(case: Case, effect: Effect) -> str:
    start, end = (_value(case, effect, each) for each in effect.between)
    label = _name(case, effect.label)
    if effect.kind == "contrast":
        way = "change" if isinstance(effect.between[0], str) else "rise"
        return f"A {way} in {label} from {start} to {end}"
    if _is_position(case, effect):
        axis = case.state.sample.variables[effect.columns[0]]
        way = _WAYS[axis] if stated_crs(case.ds) else f"along {axis}"
        return f"Each {end}{'' if _units(case, effect) else ' units'} further {way}"
    if _units(case, effect):
        return f"Each extra {end} of {label}"
    return f"Each rise of {end} in {label}"


def _tally(clear: list[tuple[Case, Effect]], cases: list[Case], sized: bool) -> str:
    first, effect = clear[0]
    simple = all(each.kind == effect.kind and len(each.change) > 1 for _, each in clear)
    same = simple and len({each.between for _, each in clear}) == 1
    if not (sized and (same or (simple and effect.kind == "slope"))):
        where = which([case for case, _ in clear], cases)
        return f"There is a link between {first.own.name} and {_names(first, [effect])} in {where}."
    ways: dict[bool, list[tuple[Case, Change]]] = {}
    for case, each in clear:
        # Each label's slope is restated for the first one's step.
        times = 1 if same else effect.between[1] / each.between[1]
        change = Change.of(case, tuple(times * end for end in each.change))
        ways.setdefault(change.rises, []).append((case, change))
    if len(clear) <= _MOST_APART:
        clauses = [
            f"{change.words('' if at else _interval(case))} in {which([case], cases)}"
            for at, (case, change) in enumerate(pair for own in ways.values() for pair in own)
        ]
        return f"{_subject(first, effect)} goes with {', and '.join(clauses)}."
    clauses = []
    for own in sorted(ways.values(), key=len, reverse=True):
        change, sizes = own[0][1], [size for _, each in own for size in each.sizes[:1]]
        clause = f"{change.direction()} in {which([case for case, _ in own], cases)}"
        if len(sizes) == len(own) and len({(c.relative, c.units) for _, c in own}) == 1:
            near = " around its median" * (change.near is not None)
            clause += f" (estimated at {change.amount(min(sizes), max(sizes))}{near})"
        clauses.append(clause)
    return f"{_subject(first, effect)} goes with {', but '.join(clauses)}."


def _best_level(case: Case) -> Iterator[str]:
    if "means" not in case.steps:
        return
    best, *alike = like_the_best(case.ds)
    others = case.ds.sizes["means_level"] - 1
    factor, below = record.require(case.ds, "means")["options"]["factor"], others - len(alike)
    if others > 1:
        rest = (
            f"clearly above {below:,} of the other {others:,}"
            if alike
            else "clearly above the rest"
        )
        rest = rest if below else "not clearly above any other"
        yield f"The highest adjusted mean for {factor}, that of {best}, is {rest}."


def _is_position(case: Case, effect: Effect) -> bool:
    variables = case.state.sample.variables
    return effect.kind != "levels" and all(variables[name] in _WAYS for name in effect.columns)


def _name(case: Case, column: str) -> str:
    variable = case.state.sample.variables.get(column)
    if variable is None or variable in _WAYS:
        return column
    # A column computed from another inherits its long name, which would make the sentence false.
    names = [each.attrs.get("long_name") for each in case.ds.variables.values()]
    name = case.ds[variable].attrs.get("long_name")
    return str(name) if name and names.count(name) == 1 else column


def _names(case: Case, found: list[Effect], last: str = "and") -> str:
    names = [_name(case, column) for effect in found for column in effect.columns]
    if len(names) > 6:
        names[5:] = [f"{len(names) - 5} more"]
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _units(case: Case, effect: Effect) -> str:
    variable = case.state.sample.variables.get(effect.label)
    if variable is None or case.ds[variable].dtype.kind == "b":
        return ""
    return unit(case.ds[variable].attrs.get("units"))


def _value(case: Case, effect: Effect, value: Any) -> str:
    if isinstance(value, str):
        return value
    units = _units(case, effect)
    digits = 8 if _is_position(case, effect) else 4
    return f"{_rounded(value, digits)}{' ' * (units != '%')}{units}".strip()


def _rounded(value: float, digits: int = 2) -> str:
    """So many significant digits, but all those before the point, and no zeros after the last.

    >>> [_rounded(value) for value in (0.04, 7.26, 103.4, 12345.6)]
    ['0.04', '7.3', '103', '12,346']
    """
    if not value or not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
