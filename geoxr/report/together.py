"""What the findings, a summary and a report say of labels that were fitted together."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.slices import RESPONSE, Label
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.plot import cross_variograms
from geoxr.report.cases import Case, which
from geoxr.report.overviews import Parts
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results import record
from geoxr.results.correlated import fits_among, name_of, names_of, place_of
from geoxr.results.prediction import MapError
from geoxr.results.state import coefficient_labels
from geoxr.text import decimals

# A table has a row for each pair of labels up to the first number, and a finding a sentence for
# each up to the second.
_MOST_ROWS, _MOST_SENTENCES = 10, 3
# Of several fits, such as one for each year, so many get their own sentences and figures.
_MOST_FITS = 3
# The least correlation of each word.
_STRENGTHS = {"close": 0.7, "moderate": 0.4, "weak": 0.2, "none": 0.0}
# A smaller change in a map's error is within what the error's estimate can show.
_CLEAR_GAIN = 0.02

Pair = tuple[int, int]


def links(cases: list[Case]) -> Iterator[Notice]:
    """How closely the labels go together."""
    fits = fits_among([(case.label, case.ds) for case in cases])
    for own in fits[:_MOST_FITS]:
        where = _where(own, fits)
        said = list(_closeness(own))
        if where:
            said = [notices.phrase("labels.paragraph", label=where, sentences=said)]
        yield from said


def gains(errors: Mapping[Case, MapError]) -> Iterator[Notice]:
    """What one measurement's maps gained over kriging each label alone."""
    found = {case: 1 - error.rmse / error.alone for case, error in errors.items() if error.alone}
    kinds: dict[str, list[Case]] = {}
    for case, gain in found.items():
        kind = "better" if gain >= _CLEAR_GAIN else "worse" if gain <= -_CLEAR_GAIN else "same"
        kinds.setdefault(kind, []).append(case)
    for kind in filter(kinds.__contains__, ("better", "same", "worse")):
        sizes = [abs(found[case]) for case in kinds[kind]]
        yield notices.finding(
            "together.gain" if len(found) == 1 else "together.gains",
            kind=kind,
            change=(min(sizes), max(sizes), None),
            name=kinds[kind][0].own.name,
            labels=which(kinds[kind], [*found]) if len(found) > 1 else None,
        )


def add_correlations(section: Section, parts: Parts) -> None:
    """Give the fit's section the correlations, and the scores of the whole."""
    fits = fits_among(parts)
    for own in fits:
        part, where = own[0][1], _where(own, fits)
        table = _by_pair(own) if len(_pairs(own)) <= _MOST_ROWS else _by_label(own)
        shared = record.require(part, "fit")["shared"]
        # A label's scores are its share of the whole's, by its sites.
        whole = shared["sites"] / int(part["fit_used"].sum())
        scores = {name: whole * part[f"fit_{name}"].item() for name in ("aic", "bic")}
        notes = [notices.note("together.scores", **scores)]
        if shared["together"]["rank"] < shared["fields"]:
            notes.append(notices.note("together.rank", rank=shared["together"]["rank"]))
        if where:
            caption = notices.phrase("labels.caption", caption=table.caption, label=where)
            table = Table(caption, table.header, table.rows, table.words)
            notes = [notices.phrase("labels.paragraph", label=where, sentences=notes)]
        else:
            section.findings += _closeness(own)
        section.tables.append(table)
        section.notes += notes


def correlation_plots(parts: Parts) -> Iterator[Captioned]:
    """A picture, where the table has no row for each pair."""
    fits = fits_among(parts)
    for own in fits[:_MOST_FITS]:
        if len(_pairs(own)) > _MOST_ROWS:
            caption = _captioned(notices.phrase("together.correlation_plot"), _where(own, fits))
            yield partial(cross_variograms.correlations, own[0][1]), caption


def cross_variogram_plots(parts: Parts) -> Iterator[Captioned]:
    fits = fits_among([pair for pair in parts if "variogram_cross" in pair[1]])
    for own in fits[:_MOST_FITS]:
        each = [part for _, part in own]
        count, total = len(cross_variograms.chosen(each)), len(names_of(each[0]))
        caption = notices.phrase("together.plot", count=count, total=total, all=count == total)
        yield partial(cross_variograms.grid, each), _captioned(caption, _where(own, fits))


def _where(own: Parts, fits: list[list[tuple[Label, xr.Dataset]]]) -> Notice | None:
    """Which of several fits this is, by the dimensions that were kept apart."""
    label, part = own[0]
    together = record.require(part, "fit")["shared"]["dims"]
    apart = {dim: value for dim, value in label.values.items() if dim not in together}
    return Label({}, apart).phrase if len(fits) > 1 else None


def _captioned(caption: Notice, where: Notice | None) -> Notice:
    return (
        notices.phrase("labels.paragraph", label=where, sentences=[caption]) if where else caption
    )


def _total(part: xr.Dataset) -> Floats:
    return part["fit_correlation"].sel(fit_part="total").to_numpy()


def _pairs(own: Parts) -> list[Pair]:
    """Each two of the fit's labels, of which at least one is at hand."""
    places = {place_of(part) for _, part in own}
    every = itertools.combinations(range(len(names_of(own[0][1]))), 2)
    return [pair for pair in every if places.intersection(pair)]


def _closeness(own: Parts) -> Iterator[Notice]:
    names, total = names_of(own[0][1]), _total(own[0][1])
    pairs = sorted(_pairs(own), key=lambda pair: -abs(total[pair]))
    if len(pairs) > _MOST_SENTENCES:
        values = [total[pair] for pair in pairs]
        yield notices.finding(
            "together.many",
            count=len(names),
            name=name_of(own[0][1]),
            one=len(own) == 1,
            low=min(values),
            high=max(values),
            median=float(np.median(values)),
        )
        pairs = pairs[:1]
    dims = record.require(own[0][1], "fit")["shared"]["dims"]
    phrases = [Label({}, {dims[0] if len(dims) == 1 else RESPONSE: name}).phrase for name in names]
    for a, b in pairs:
        value = round(float(total[a, b]), 2)
        yield notices.finding(
            "together.rise" if value >= 0 else "together.oppose",
            first=phrases[a],
            second=phrases[b],
            value=value,
            strength=next(word for word, least in _STRENGTHS.items() if abs(value) >= least),
        )
    if coefficient_labels(own[0][1]) != ["Intercept"]:
        yield notices.finding("together.after_terms")


def _by_pair(own: Parts) -> Table:
    part, pairs = own[0][1], _pairs(own)
    names, values = names_of(part), part["fit_correlation"].to_numpy()
    nugget, total = notices.phrase("together.nugget"), notices.phrase("together.total")
    count = len(values) - 2
    spatial = [notices.phrase("together.structure", at=at + 1, of=count) for at in range(count)]
    index = pd.MultiIndex.from_tuples([(names[a], names[b]) for a, b in pairs], names=["", ""])
    frame = pd.DataFrame([values[:, a, b] for a, b in pairs], index, [nugget, *spatial, total])
    frame = frame[[total, *spatial, nugget]].dropna(axis=1, how="all")
    return Table.of(notices.phrase("together.pairs"), frame, dict.fromkeys(frame, decimals(2)))


def _by_label(own: Parts) -> Table:
    """A row for each label, with the others that go most and least with it."""
    names, total = names_of(own[0][1]), _total(own[0][1])
    mean, most, least = (
        notices.phrase("together.mean"),
        notices.phrase("together.highest"),
        notices.phrase("together.lowest"),
    )
    rows = {}
    for at in (place_of(part) for _, part in own):
        others = pd.Series(total[at], names).drop(names[at])
        low, high = (
            notices.phrase("together.with", value=others[name], name=name)
            for name in (others.idxmin(), others.idxmax())
        )
        rows[names[at]] = {mean: others.mean(), most: high, least: low}
    frame = pd.DataFrame(rows.values(), list(rows))
    return Table.of(notices.phrase("together.labels"), frame, {mean: decimals(2)})
