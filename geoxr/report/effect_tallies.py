"""The findings on the effects of one measurement over several labels, such as years."""

from collections.abc import Iterator

import scipy

from geoxr import notices
from geoxr.notices import Notice
from geoxr.report.cases import Case, which
from geoxr.report.effect_sizes import Change, cause, names_of, spoken_of
from geoxr.report.effect_words import MOST_SIZED, no_link
from geoxr.results.effects import SIGNIFICANCE, Effect


def of_many(cases: list[Case]) -> Iterator[Notice]:
    """In how many of the labels each effect is clear, and its sizes there."""
    name, alike = spoken_of(cases[0]), dict[tuple[str, ...], list[tuple[Case, Effect]]]()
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
            yield _tally([pair for pair in own if pair[1].clear], cases, sized < MOST_SIZED)
            sized += 1
        elif zoned := [case for case, each in own if each.confounded]:
            names, labels = names_of(cases[0], [own[0][1]]), which(zoned, cases)
            yield notices.finding("effects.zones_differ_in", name=name, names=names, labels=labels)
        elif all(e.clear is False and e.terms == 1 and not e.masked for _, e in own):
            absent.append(own[0][1])
    if masked := [case for case in cases if any(each.masked for each in case.effects)]:
        first = [each for each in masked[0].effects if each.masked]
        columns = {each.columns for each in first}
        same = [c for c in masked if {e.columns for e in c.effects if e.masked} == columns]
        names, labels = names_of(masked[0], first), which(same, cases)
        yield notices.finding("effects.together_in", name=name, names=names, labels=labels)
    if rare:
        yield no_link(cases[0], rare, named=not sized, rare=True)
    if absent:
        yield no_link(cases[0], absent, named=not sized)


def _tally(clear: list[tuple[Case, Effect]], cases: list[Case], sized: bool) -> Notice:
    first, effect = clear[0]
    simple = all(each.kind == effect.kind and len(each.change) > 1 for _, each in clear)
    same = simple and len({each.between for _, each in clear}) == 1
    if not (sized and (same or (simple and effect.kind == "slope"))):
        names, labels = names_of(first, [effect]), which([case for case, _ in clear], cases)
        return notices.finding("effects.link_in", name=spoken_of(first), names=names, labels=labels)
    ways: dict[bool, list[tuple[Case, Change]]] = {}
    for case, each in clear:
        # Each label's slope is restated for the first one's step.
        times = 1 if same else effect.between[1] / each.between[1]
        change = Change.of(case, tuple(times * end for end in each.change))
        ways.setdefault(change.rises, []).append((case, change))
    # One or two labels each get their own size and interval.
    if apart := len(clear) <= 2:
        changes = [
            _within(change.phrase(None if at else case), [case], cases)
            for at, (case, change) in enumerate(pair for own in ways.values() for pair in own)
        ]
    else:
        changes = [_spanned(own, cases) for own in sorted(ways.values(), key=len, reverse=True)]
    subject = cause(first, effect)
    if len(changes) == 1:
        return notices.finding("effects.goes_with", cause=subject, change=changes[0])
    return notices.finding(
        "effects.goes_with_two",
        cause=subject,
        first=changes[0],
        second=changes[1],
        opposed=not apart,
    )


def _within(change: Notice, some: list[Case], cases: list[Case]) -> Notice:
    return notices.phrase("effects.change_in", change=change, labels=which(some, cases))


def _spanned(own: list[tuple[Case, Change]], cases: list[Case]) -> Notice:
    """Changes that go one way, with the span of their sizes if those compare."""
    change, sizes = own[0][1], [size for _, each in own for size in each.sizes[:1]]
    said = _within(change.direction(), [case for case, _ in own], cases)
    if len(sizes) < len(own) or len({(each.relative, each.units) for _, each in own}) > 1:
        return said
    near = change.near is not None
    return notices.phrase(
        "effects.estimated_at", change=said, size=change.amount(*sizes), near=near
    )
