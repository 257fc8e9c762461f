"""What an analysis comes to, in a few plain sentences for the report's top and the terminal."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr.broadcast.labels.common import is_common
from geoxr.broadcast.labels.slices import RESPONSE
from geoxr.intake.labels import renumbering
from geoxr.report import advice, effect_words, sections
from geoxr.report.cases import Case, cases_of, which
from geoxr.report.summary import campaign_section
from geoxr.results import record
from geoxr.results.flags import flagged
from geoxr.results.memory import remembering
from geoxr.results.own_units import main_map
from geoxr.results.units import length_unit
from geoxr.text import amount, counted, joined, percent, span

# So many measurements, and so many samples, are spoken of by name.
_MOST_RESPONSES, _MOST_NAMED = 3, 5
# Fitting alone takes a few percent off the error of pure noise, so a map whose error is above this
# share of the samples' spread is not called better than their average.
_NO_GAIN = 0.95
# Below this, it is called good: it accounts for about two thirds of the variance.
_GOOD = 0.6


@dataclass
class Findings:
    """A short paragraph under each of a few headings, and the warnings that change them.

    `lesser` counts the other warnings, which stay in their steps' sections.
    """

    topics: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    lesser: int = 0

    @property
    def sentences(self) -> list[str]:
        """The paragraphs, each of which can be read without its heading."""
        return list(self.topics.values())


def findings(ds: xr.Dataset, cases: list[Case] | None = None) -> Findings:
    """The findings of whatever steps a Dataset holds. `cases` are its own, if they are at hand."""
    with remembering():
        cases = cases_of(ds) if cases is None else cases
        warnings, lesser = advice.warnings(ds, cases)
    if not cases:
        said = "No model has been fitted, so there is only a description of the data."
        said = said if record.present(ds) else campaign_section(ds).findings[0]
        return Findings({"The data": said}, warnings, lesser)
    return Findings(topics(cases), warnings, lesser)


def topics(cases: list[Case]) -> dict[str, str]:
    """The paragraphs for one label, or for several together."""
    responses: dict[object, list[Case]] = {}
    for case in cases:
        responses.setdefault(case.label.values.get(RESPONSE), []).append(case)
    groups = list(responses.values())
    shown, others = groups[:_MOST_RESPONSES], [own[0].own.name for own in groups[_MOST_RESPONSES:]]
    found = {
        "What the map shows": [
            *(text for own in shown for text in _mapped(own, alone=len(cases) == 1)),
            *_zoned(cases),
            f"The findings for {joined(others)} are with their maps in the report." * bool(others),
        ],
        "What goes with it": [
            *(text for own in shown for text in _linked(own)),
            effect_words.caveat([case for own in shown for case in own]),
        ],
        "How far to trust it": [
            *(text for own in shown for text in _trusted(own, alone=len(groups) == 1)),
            _left_out(cases),
        ],
        "Samples to re-check": [
            *(_suspects(cases[0]) if len(cases) == 1 else _repeated(cases)),
            renumbering(cases[0].ds) * any(case.suspects for case in cases),
        ],
        "What to try next": advice.next_steps(cases),
    }
    paragraphs = {topic: " ".join(filter(None, texts)) for topic, texts in found.items()}
    return {topic: text for topic, text in paragraphs.items() if text}


def _mapped(cases: list[Case], *, alone: bool) -> Iterator[str]:
    cases = [case for case in cases if "predict" in case.steps]
    maps = [case.ds[main_map(case.ds)] for case in cases]
    if not maps:
        return
    name, units = maps[0].attrs.get("long_name", "prediction"), maps[0].attrs.get("units")
    if len(maps) > 1:
        yield from _compared(cases, maps, name, units)
        return
    low, high = float(maps[0].min()), float(maps[0].max())
    if high - low <= 1e-6 * abs(high):
        yield f"The {name} is {amount(high, units)}{' everywhere' * (maps[0].ndim > 1)}."
    else:
        yield f"The {name} runs from {span(low, high, units)}."
    if alone and "average" in cases[0].steps:
        yield from sections.of("average").section(cases[0].ds).findings[:1]
    if alone and "exceedance" in cases[0].steps:
        shares = sections.of("exceedance").frame(cases[0].ds)["expected_above"].head(_MOST_NAMED)
        above = (f"{percent(v)} above {amount(f'{k:,.10g}', units)}" for k, v in shares.items())
        yield f"Of new samples over the map, expect {joined(above)}."


def _compared(cases: list[Case], maps: list[xr.DataArray], name: str, units: Any) -> Iterator[str]:
    """The lowest and the highest of several labels, in their mean and above each threshold."""
    means = [float(each.mean()) for each in maps]
    ends = [cases[at] for at in np.argsort(means)[[0, -1]]]
    words = [amount(end(means), units) for end in (min, max)]
    average = sections.of("average")
    if all("average" in case.steps and average.is_whole(case.ds) for case in ends):
        words = [average.in_words(case.ds, 0) for case in ends]
    low, high = (f"{text} in {_season(case)}" for text, case in zip(words, ends, strict=True))
    yield f"On average, the {name} runs from {low} to {high}."
    frames = [(c, sections.of("exceedance").frame(c.ds)) for c in cases if "exceedance" in c.steps]
    shares: dict[float, list[tuple[float, str]]] = {}
    for case, frame in frames:
        for threshold, share in frame["expected_above"].items():
            shares.setdefault(threshold, []).append((share, _season(case)))
    for threshold, own in list(shares.items())[:_MOST_RESPONSES]:
        (least, first), (most, last) = ((percent(share), at) for share, at in (min(own), max(own)))
        told = f"{least} in {first} to {most} in {last}"
        told = f"{least} in {which([case for case, _ in frames], cases)}" if least == most else told
        limit = amount(f"{threshold:,.10g}", units)
        yield f"The share of new samples expected above {limit} is {told}."


def _season(case: Case) -> str:
    """The label less its response, which the sentence has named."""
    others = {dim: value for dim, value in case.label.values.items() if dim != RESPONSE}
    return str(replace(case.label, values=others) if others else case.label)


def _zoned(cases: list[Case]) -> list[str]:
    """How the zones that several labels have in common rank."""
    parts = [(case.label, case.ds) for case in cases if is_common(case.ds, "zones")]
    if len(parts) < 2:
        return []
    said: list[str] = sections.of("zones").common_section(parts).findings[1:]
    return [text.replace(" label", " map") for text in said]


def _linked(cases: list[Case]) -> Iterable[str]:
    return effect_words.of_one(cases[0]) if len(cases) == 1 else effect_words.of_many(cases)


def _trusted(cases: list[Case], *, alone: bool) -> Iterator[str]:
    scored = [case for case in cases if case.error]
    errors = [case.error.own_rmse for case in cases if case.error]
    if not scored:
        yield from _validated(cases)
        return
    own, spreads = scored[0].own, [case.error.spread for case in cases if case.error]
    what = "A prediction" + f" of {own.name}" * (not alone)
    farther = any(not case.error.matches for case in cases if case.error)
    off = f"{what} is typically off by {span(min(errors), max(errors), own.units)}"
    off += " (more where samples are far away)" * farther
    if len(scored) > 1:
        gains = [
            1 - error / (spread or error or 1)
            for error, spread in zip(errors, spreads, strict=True)
        ]
        poor = [case for case, gain in zip(scored, gains, strict=True) if gain < 1 - _NO_GAIN]
        yield f"{off}."
        better = [percent(gain) for gain in sorted(gains) if gain >= 1 - _NO_GAIN]
        less = " to ".join(dict.fromkeys(better[:1] + better[-1:]))
        if len(poor) > len(better):
            good = [case for case in scored if case not in poor]
            rest = f", except in {which(good, scored)}, where it is {less} less" if good else ""
            yield f"That is little or no better than one average for the whole field{rest}."
        else:
            rest = (
                f", except in {which(poor, scored)}, where it is little or no better"
                if poor
                else ""
            )
            yield f"That is {less} less than with one average for the whole field{rest}."
        return
    share, spread = errors[0] / (spreads[0] or errors[0] or 1), amount(spreads[0], own.units)
    if share > _NO_GAIN:
        yield f"{off}, which is little or no better than one average for the whole field."
        return
    yield f"{off}, against {spread} with one average for the whole field."
    if alone:
        yield from _reach(scored[0], good=share < _GOOD)


def _reach(case: Case, *, good: bool) -> Iterator[str]:
    if not good:
        yield "Trust the broad pattern more than the value at any one place."
    reach, stored = case.ds["fit_practical_range"].item(), record.require(case.ds, "fit")
    # An ellipse has no one distance, and a range beyond the field's size is a guess.
    round_ = not case.state.fitted.covariance.anisotropy
    if stored.get("dependent") and round_ and reach < case.state.fitted.field.extent.largest:
        distance = amount(f"{float(f'{reach:.2g}'):,.10g}", length_unit(case.ds) or "units")
        yield f"A sample says something about places up to about {distance} away."


def _left_out(cases: list[Case]) -> str:
    start = f"Of {counted(cases[0].ds.sizes['site'], 'site')},"
    if any(case.has_own_places for case in cases):
        used = _counts([case.state.fitted.field.n for case in cases])
        return f"{start} {'each' if cases[1:] else 'the'} fit uses {used} that have its values."
    many = _counts([case.missing for case in cases])
    verbs = "has missing values and is" if many == "1" else "have missing values and are"
    return f"{start} {many} {verbs} left out." * (many != "0")


def _counts(counts: list[int]) -> str:
    return " to ".join(dict.fromkeys(f"{end(counts):,}" for end in (min, max)))


def _validated(cases: list[Case]) -> Iterator[str]:
    """The error where there is no map to score."""
    scored = [case for case in cases if "cross_validate" in case.steps]
    if errors := [case.ds["cv_score"].to_series()["rmse"] for case in scored]:
        response = scored[0].state.response(scored[0].ds)
        size = span(min(errors), max(errors), response.units)
        yield f"Predicted from other samples, {response.name} is typically off by {size}."


def _suspects(case: Case) -> Iterator[str]:
    sites = case.suspects
    if sites is None:
        if "influence" in case.steps and (sites := flagged(case.ds)):
            yield (
                f"The fit leans most on {_samples(sites[:_MOST_NAMED])}, as it does on some in any "
                "field; influence(simulations=999) tells whether any needs a re-check."
            )
        return
    if not sites:
        yield "No sample sways the fit more than chance explains, so none needs a re-check."
        return
    several = len(sites) > 1
    why = f"sway{'s' * (not several)} the fit more than chance explains"
    if case.discounted:
        far = "lie so far off that the fit discounts them"
        far = far if several else "lies so far off that the fit discounts it"
        why = far if len(case.discounted) == len(sites) else f"{far}, or {why}"
    who = f"{' first' * (len(sites) > _MOST_NAMED)}: {'they' if several else 'it'}"
    who += f" are among {len(sites):,} that" * (len(sites) > _MOST_NAMED)
    yield f"Re-check {_samples(sites[:_MOST_NAMED])}{who} {why}. That need not mean a mistake."


def _repeated(cases: list[Case]) -> Iterator[str]:
    tested = [case for case in cases if case.suspects is not None]
    named = [case for case in tested if case.suspects]
    if not named:
        if tested:
            where = f" in {which(tested, cases)}" * (len(tested) < len(cases))
            yield f"No sample needs a re-check{where}."
        return
    if len(named) <= _MOST_RESPONSES:
        lists = (f"{_samples(each.suspects or [])} for {each.label}" for each in named)
        yield f"Re-check what stands out: {'; '.join(lists)}. That need not mean a mistake."
        return
    yield f"Some samples stand out in {which(named, cases)}; the report's maps ring them."
    counts = Counter(site for case in named for site in case.suspects or [])
    if often := [site for site, count in counts.most_common(_MOST_NAMED) if count > 1]:
        yield f"Re-check first {_samples(often)}, which stood out more than once."


def _samples(sites: list[object]) -> str:
    return f"sample{'s' * (len(sites) > 1)} {joined(sites, _MOST_NAMED)}"
