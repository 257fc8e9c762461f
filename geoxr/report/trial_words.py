"""The findings on a trial: its ranking, each term's test, and the field's trend."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.notices import Notice
from geoxr.report import effect_tallies, effect_words, sections
from geoxr.report.cases import MOST_RESPONSES, Case, by_response
from geoxr.report.effect_sizes import spoken_of
from geoxr.results import record
from geoxr.results.effects import SIGNIFICANCE
from geoxr.results.ranking import in_own_units, like_the_best, ranking
from geoxr.results.ratios import kind_of, ratios

# So many of the highest levels are named.
_TOP = 5
# The sizes of effects that a ranking does not give.
_SIZES = ("effects.goes_with", "effects.curve", "ratios.curve", "effects.no_peak")


def topics(cases: list[Case]) -> dict[Notice, Iterable[Notice | None]]:
    """What the findings of a trial lead with. Of many labels, they only count the effects."""
    if len(cases) > MOST_RESPONSES:
        shown = by_response(cases)[:MOST_RESPONSES]
        tallies = (effect_tallies.of_many(own) if own[1:] else _tests(own[0]) for own in shown)
        return {notices.phrase("trial.tests"): [notice for own in tallies for notice in own]}

    def of_each(say: Callable[[Case], Iterator[Notice]]) -> Iterator[Notice]:
        for case in cases:
            for at, notice in enumerate(say(case)):
                named = len(cases) > 1 and not at
                yield slices.for_labels(case.label.phrase, notice) if named else notice

    return {
        notices.phrase("trial.ranking"): of_each(_ranking),
        notices.phrase("trial.tests"): [*of_each(_tests), effect_words.no_advice(cases)],
        notices.phrase("trial.field"): of_each(_field),
    }


def _ranking(case: Case) -> Iterator[Notice]:
    if "means" in case.steps:
        means = in_own_units(ranking(case.ds))["estimate"]
        yield notices.finding(
            "trial.highest_means",
            factor=record.require(case.ds, "means")["options"]["factor"],
            name=spoken_of(case),
            count=len(means),
            levels=[
                notices.phrase("trial.level", level=level, value=(value, case.own.units))
                for level, value in means.head(_TOP).items()
            ],
            all=len(means) <= _TOP,
        )
        best, *alike = like_the_best(case.ds)
        below = len(means) - 1 - len(alike)
        above = "all" if not alike else "some" if below else "none"
        others = len(means) - 1
        yield notices.finding("trial.best", best=best, below=below, others=others, above=above)
        yield from effect_words.ratio_of_means(case)
    if "blups" in case.steps:
        yield from sections.of("blups").headline([case])


def _tests(case: Case) -> Iterator[Notice]:
    if "anova" not in case.steps:
        yield from effect_words.of_one(case)
    else:
        pvalues = case.ds["anova_pvalue"].to_series()
        known = pvalues.dropna()
        for code, own in {
            "trial.clear": known[known < SIGNIFICANCE],
            "trial.unclear": known[known >= SIGNIFICANCE],
        }.items():
            if tested := [_with_test(term, p) for term, p in own.items()]:
                yield notices.finding(code, name=spoken_of(case), terms=tested)
        if untested := list(pvalues.index.difference(known.index)):
            yield notices.finding("trial.untested", terms=untested)
        yield from (each for each in effect_words.of_one(case) if each.code in _SIZES)
    state = case.state
    units, variances = state.response(case.ds).units, state.fitted.covariance.level_variances
    terms = [each.term.label for each in state.sample.groupings]
    stored = case.ds.get("anova_random_pvalue")
    tests = {} if stored is None else dict(stored.to_series().dropna())
    kind = kind_of(state.options)
    spreads = [
        notices.phrase(
            "trial.spread",
            term=_with_test(term, tests[term]) if term in tests and variance else term,
            spread=(math.exp(variance**0.5) if kind else variance**0.5, units),
        )
        for term, variance in zip(terms, variances, strict=True)
        if variance or not kind
    ]
    if spreads and kind:
        yield notices.finding("ratios.random_terms", kind=kind, spreads=spreads)
    elif spreads:
        yield notices.finding("trial.random_terms", spreads=spreads)


def _with_test(term: object, p: float) -> Notice:
    return notices.phrase("trial.term", term=term, p=p, tiny=bool(p < 0.001))


def _field(case: Case) -> Iterator[Notice]:
    if not record.require(case.ds, "fit").get("dependent"):
        yield notices.finding("trial.no_trend")
    elif kind := kind_of(case.state.options):
        factors = ratios(case.ds["fit_spatial"].to_numpy())
        ends = np.nanmin(factors), np.nanmax(factors), None
        yield notices.finding("ratios.trend", kind=kind, name=case.own.name, ends=ends)
    elif "fit_spatial" in case.ds:
        effect, response = case.ds["fit_spatial"].to_numpy(), case.state.response(case.ds)
        yield notices.finding(
            "trial.trend",
            name=response.name,
            up=(max(np.nanmax(effect), 0.0), response.units),
            down=(max(-np.nanmin(effect), 0.0), response.units),
        )
