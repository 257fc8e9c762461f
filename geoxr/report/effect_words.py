"""The findings on the effects of one fit."""

from collections.abc import Iterator

import numpy as np

from geoxr import notices
from geoxr.notices import Notice
from geoxr.report.cases import Case
from geoxr.report.effect_sizes import (
    Change,
    cause,
    is_position,
    name_of,
    names_of,
    spoken_of,
    value_of,
)
from geoxr.results import record
from geoxr.results.effects import Effect, level_means
from geoxr.results.ranking import like_the_best, ranking
from geoxr.results.rates import is_rate
from geoxr.results.ratios import kind_of
from geoxr.text import unit

# Further effects are only named, so that the findings stay short.
MOST_SIZED = 3
# A covariate with no more values than this was set, as a rate is, rather than measured.
_MOST_RATES = 12


def of_one(case: Case) -> Iterator[Notice]:
    """What goes with the measurement in one fit."""
    name, found = spoken_of(case), case.effects
    clear = [effect for effect in found if effect.clear]
    first = next((effect for effect in clear if len(effect.change) > 1), None)
    for effect in clear[:MOST_SIZED]:
        if effect.kind in ("slope", "contrast"):
            change = Change.of(case, effect.change).phrase(case if effect is first else None)
            yield notices.finding("effects.goes_with", cause=cause(case, effect), change=change)
        elif effect.kind == "joint":
            yield _joint(case, effect)
        else:
            yield from _between_extremes(case, effect)
    if rest := clear[MOST_SIZED:]:
        yield notices.finding("effects.also", names=names_of(case, rest))
    yield from _best_level(case)
    if not any(effect.kind in ("contrast", "levels") for effect in clear[:MOST_SIZED]):
        yield from ratio_of_means(case)
    if masked := [each for each in found if each.masked]:
        yield notices.finding("effects.together", name=name, names=names_of(case, masked))
    found = [each for each in found if not each.masked]
    yield from (_confounded(case, each) for each in found if each.confounded)
    found = [each for each in found if not each.confounded]
    if unclear := [each for each in found if each.clear is False and each.terms == 1]:
        yield no_link(case, unclear, named=not clear)
    # Terms that overlap can matter together and not one by one.
    if tangled := [each for each in found if each.clear is False and each.terms > 1]:
        yield notices.finding("effects.none_alone", names=names_of(case, tangled))
    if untested := [each for each in found if each.clear is None]:
        yield notices.finding("effects.untested", name=name, names=names_of(case, untested))


def no_advice(cases: list[Case]) -> Notice | None:
    """That the rate which yields most is not the one to apply, unless `optimum` has said which."""
    for case in (each for each in cases if "optimum" not in each.steps):
        sample = case.state.sample
        for effect in (each for each in case.effects if each.clear is not False):
            for name in effect.columns:
                few = len(np.unique(sample.data[name])) <= _MOST_RATES
                tested = few and effect.kind == "curve" and not is_position(case, effect)
                if tested or is_rate(case.ds, sample, name, as_if_set=few):
                    return notices.finding("optimum.no_advice", name=case.own.name, rate=name)
    return None


def caveat(cases: list[Case]) -> Notice | None:
    """What must be said once of all the links that were found."""
    clear = [(case, effect) for case in cases for effect in case.effects if effect.shows]
    if all(is_position(case, effect) for case, effect in clear):
        return None
    return notices.finding(
        "effects.association", others=any(len(case.effects) > 1 for case, _ in clear)
    )


def no_link(case: Case, found: list[Effect], *, named: bool, rare: bool = False) -> Notice:
    """The measurement is `named` unless an earlier sentence has done so."""
    return notices.finding(
        "effects.by_chance" if rare else "effects.no_link",
        name=spoken_of(case),
        names=names_of(case, found),
        named=named,
        trend=all(is_position(case, effect) for effect in found),
    )


def _confounded(case: Case, effect: Effect) -> Notice:
    own = case.own
    means, units = level_means(case.state.sample, effect, own.values), unit(own.units)
    if kind_of(case.state.options) == "chance":
        means, units = 100 * means, "%"
    return notices.finding(
        "effects.zones_differ",
        names=names_of(case, [effect]),
        name=spoken_of(case),
        size=Change(own.name, units, True, ()).amount(means.max() - means.min()),
        low=means.idxmin(),
        high=means.idxmax(),
    )


def _joint(case: Case, effect: Effect) -> Notice:
    name = spoken_of(case)
    if is_position(case, effect):
        return notices.finding("effects.trend", name=name)
    if crossed := [columns for columns in effect.between if len(columns) > 1]:
        names = [name_of(case, column) for column in crossed[0]]
        return notices.finding("effects.interaction", name=name, names=names, others=len(names) - 1)
    names = [name_of(case, columns[0]) for columns in effect.between]
    return notices.finding("effects.link", name=name, names=names)


def _between_extremes(case: Case, effect: Effect) -> Iterator[Notice]:
    """A factor or a curve, from where the trend is lowest to where it is highest."""
    sign = case.own.transform.sign
    low, high = effect.between[:: int(sign)]
    gap = Change.of(case, (sign * effect.change[0],))
    kind = kind_of(case.state.options)
    codes = ("ratios.levels", "ratios.curve") if kind else ("effects.levels", "effects.curve")
    yield notices.finding(
        codes[effect.kind != "levels"],
        **({"kind": kind} if kind else {}),
        name=case.own.name,
        label=name_of(case, effect.label),
        low=value_of(case, effect, low),
        high=value_of(case, effect, high),
        size=gap.near_median(gap.amount(*gap.sizes)) if gap.sizes else None,
        sized=bool(gap.sizes),
    )
    if effect.kind == "levels":
        return
    # A curve that is highest at an end of the data must not pass for one with a peak.
    values = np.unique(case.state.sample.data[effect.columns[0]])
    if not values[0] < high < values[-1]:
        rates = len(values) <= _MOST_RATES and not is_position(case, effect)
        yield notices.finding("effects.no_peak", top=high == values[-1], rates=rates)


def ratio_of_means(case: Case) -> Iterator[Notice]:
    """A count family's highest adjusted mean against its lowest, if they differ."""
    if "means" not in case.steps or not (kind := kind_of(case.state.options)):
        return
    rows = ranking(case.ds)
    if (low := rows.index[-1]) not in like_the_best(case.ds):
        size = Change.of(case, (0.0,)).amount(1 / rows["ratio"].iloc[-1])
        yield notices.finding(
            "ratios.of_means",
            factor=record.require(case.ds, "means")["options"]["factor"],
            high=rows.index[0],
            low=low,
            change=notices.phrase("ratios.change", kind=kind, size=size, name=case.own.name),
        )


def _best_level(case: Case) -> Iterator[Notice]:
    if "means" not in case.steps or (others := case.ds.sizes["means_level"] - 1) < 2:
        return
    best, *alike = like_the_best(case.ds)
    below = others - len(alike)
    yield notices.finding(
        "effects.best_level",
        factor=record.require(case.ds, "means")["options"]["factor"],
        best=best,
        below=below,
        others=others,
        above="all" if not alike else "some" if below else "none",
    )
