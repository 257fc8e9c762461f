"""What an analysis comes to, in a few plain sentences for the report's top and the terminal."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.intake.labels import renumbering_note
from geoxr.notices import Notice
from geoxr.notices.names import name_in
from geoxr.report import (
    advice,
    effect_tallies,
    effect_words,
    sections,
    together,
    trial_words,
    trust,
)
from geoxr.report.cases import MOST_RESPONSES, Case, by_response, cases_of, which
from geoxr.report.summary import campaign_section
from geoxr.results import record
from geoxr.results.flags import flagged
from geoxr.results.memory import remembering
from geoxr.results.own_units import main_map

# So many samples are spoken of by name.
_MOST_NAMED = 5

Topics = dict[Notice, list[Notice]]


@dataclass
class Findings:
    """A few findings or remedies under each heading, and the warnings that change them.

    `lesser` counts the other warnings, which stay in their steps' sections. All are to be worded
    in the plain register.
    """

    topics: Topics = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    lesser: int = 0

    @property
    def sentences(self) -> list[Notice]:
        """A paragraph for each topic, which can be read without its heading."""
        return [notices.finding("findings.paragraph", said=said) for said in self.topics.values()]


def findings(ds: xr.Dataset, cases: list[Case] | None = None) -> Findings:
    """The findings of whatever steps a Dataset holds. `cases` are its own, if they are at hand."""
    with remembering():
        cases = cases_of(ds) if cases is None else cases
        warnings, lesser = advice.warnings(ds, cases)
        if cases:
            return Findings(topics(cases), warnings, lesser)
        if "clean" in record.present(ds) and not slices.dims_of(ds, "clean"):
            harvest = {notices.phrase("harvest.title"): sections.of("clean").said(ds)}
            return Findings(harvest, warnings, lesser)
    said = [notices.finding("findings.no_fit")]
    said = said if record.present(ds) else campaign_section(ds).findings[:1]
    return Findings({notices.phrase("findings.data"): said}, warnings, lesser)


def topics(cases: list[Case]) -> Topics:
    """The findings for one label, or for several together."""
    groups = by_response(cases)
    shown, others = groups[:MOST_RESPONSES], [own[0].own.name for own in groups[MOST_RESPONSES:]]
    found: dict[Notice, Iterable[Notice | None]] = {
        notices.phrase("findings.map"): [
            *_headlines(cases, shown),
            notices.finding("findings.other_responses", names=others) if others else None,
        ],
        notices.phrase("findings.links"): [
            *together.links(cases),
            *(notice for own in shown for notice in _linked(own)),
            effect_words.no_advice(cases),
            effect_words.caveat([case for own in shown for case in own]),
        ],
        notices.phrase("findings.trust"): [
            *(notice for own in shown for notice in trust.errors(own, alone=len(groups) == 1)),
            trust.left_out(cases),
        ],
        notices.phrase("findings.samples"): [
            *(_suspects(cases[0]) if len(cases) == 1 else _repeated(cases)),
            renumbering_note(cases[0].ds) if any(case.suspects for case in cases) else None,
        ],
        notices.phrase("findings.next"): advice.next_steps(cases),
    }
    if all(case.trial for case in cases):
        del found[notices.phrase("findings.links")]
        if not any("predict" in case.steps for case in cases):
            found[notices.phrase("findings.trust")] = [trust.left_out(cases)]
        found = trial_words.topics(cases) | found
    found = {notices.phrase("harvest.title"): sections.of("clean").topic(cases)} | found
    found = {notices.phrase("optimum.title"): sections.of("optimum").topic(cases)} | found
    return {topic: own for topic, said in found.items() if (own := list(filter(None, said)))}


def _headlines(cases: list[Case], shown: list[list[Case]]) -> list[Notice]:
    """What the maps show, and then what each step's `headline` says of the cases that ran it."""
    found = [notice for own in shown for notice in _mapped(own)]
    # A trial's BLUPs are with its ranking, and nobody manages a trial by zones.
    ranked = {"blups", "zones"} if all(case.trial for case in cases) else set()
    for step in (name for name in STEPS if name not in ranked):
        own = [case for case in cases if step in case.steps]
        if own and (headline := getattr(sections.of(step), "headline", None)):
            found += headline(own)
    # A later step may restate a finding more fully, by the same code and `subject`.
    keys = (each.figures.get("subject", at) for at, each in enumerate(found))
    return list({(each.code, key): each for each, key in zip(found, keys, strict=True)}.values())


def _mapped(cases: list[Case]) -> Iterator[Notice]:
    maps = [(case, case.ds[main_map(case.ds)]) for case in cases if "predict" in case.steps]
    if not maps:
        return
    case, first = maps[0]
    name, units = name_in(first.attrs, case.own.name), first.attrs.get("units")
    if len(maps) > 1:
        means = sorted(
            ((float(each.mean()), case) for case, each in maps), key=lambda pair: pair[0]
        )
        ends = [notices.phrase("findings.mean", mean=(means[at][0], units)) for at in (0, -1)]
        lowest, highest = means[0][1], means[-1][1]
        yield notices.finding(
            "findings.means_of_labels",
            subject=case.own.name,
            name=name,
            low=ends[0],
            lowest=lowest.with_crop(lowest.season),
            high=ends[1],
            highest=highest.with_crop(highest.season),
        )
        return
    low, high = float(first.min()), float(first.max())
    if high - low <= 1e-6 * abs(high):
        yield notices.finding("findings.flat", name=name, value=(high, units), grid=first.ndim > 1)
    else:
        yield notices.finding("findings.range", name=name, ends=(low, high, units))


def _linked(cases: list[Case]) -> Iterable[Notice]:
    return effect_words.of_one(cases[0]) if len(cases) == 1 else effect_tallies.of_many(cases)


def _suspects(case: Case) -> Iterator[Notice]:
    sites = case.suspects
    if sites is None:
        if "influence" in case.steps and not case.is_interpolated and (sites := flagged(case.ds)):
            yield notices.finding("findings.untested_samples", sites=sites[:_MOST_NAMED])
    elif not sites:
        yield notices.finding("findings.none_sways")
    else:
        discounted = len(case.discounted)
        yield notices.finding(
            "findings.recheck_first" if len(sites) > _MOST_NAMED else "findings.recheck",
            sites=sites[:_MOST_NAMED],
            total=len(sites),
            reason="discounted" if discounted == len(sites) else "either" if discounted else "sway",
        )
        yield notices.finding("findings.no_mistake")


def _repeated(cases: list[Case]) -> Iterator[Notice]:
    tested = [case for case in cases if case.suspects is not None]
    named = [case for case in tested if case.suspects]
    if not named:
        if tested:
            where = which(tested, cases) if len(tested) < len(cases) else None
            yield notices.finding("findings.none_to_recheck", labels=where, all=where is None)
    elif len(named) <= MOST_RESPONSES:
        for case in named:
            yield notices.finding(
                "findings.recheck_for", sites=case.suspects, label=case.label.phrase
            )
        yield notices.finding("findings.no_mistake")
    else:
        yield notices.finding("findings.some_stand_out", labels=which(named, cases))
        counts = Counter(site for case in named for site in case.suspects or [])
        if often := [site for site, count in counts.most_common(_MOST_NAMED) if count > 1]:
            yield notices.finding("findings.recheck_repeated", sites=often)
