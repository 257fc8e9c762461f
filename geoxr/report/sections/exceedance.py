"""What a summary and a report show of the chances of exceedance."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.plot import decisions
from geoxr.report.cases import MOST_RESPONSES, Case, by_response, which
from geoxr.report.explorer.layers import Layer, Values, View, on_places, slot
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results.prediction import Prediction
from geoxr.text import percent

# A chance beyond this, or below its complement, is called likely.
_LIKELY = 0.9
_MOST_SHOWN, _MOST_LAYERS = 4, 8


def frame(ds: xr.Dataset) -> pd.DataFrame:
    """For each threshold, shares of the map."""
    prediction, rows = Prediction.of(ds), {}
    weights = prediction.sizes / prediction.sizes.sum()
    chances = prediction["exceedance_probability"]
    for threshold, chance in zip(ds["exceedance_threshold"].values, chances, strict=True):
        above, below = chance >= _LIKELY, chance <= 1 - _LIKELY
        rows[threshold] = [weights @ each for each in (chance, above, ~above & ~below, below)]
    columns = ["expected_above", "likely_above", "uncertain", "likely_below"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("threshold")


def section(ds: xr.Dataset) -> Section:
    rows, own = frame(ds), Prediction.of(ds).own
    gridded = "location" not in ds["pred_mean"].dims
    findings = [
        notices.finding(
            "counted.shares_above" if own.new.is_single_trial else "decision.shares_above",
            name=own.name if own.new.is_single_trial else own.sampled,
            threshold=(threshold, own.units),
            gridded=gridded,
            expected=row["expected_above"],
            likely=_LIKELY,
            above=row["likely_above"],
            unlikely=1 - _LIKELY,
            below=row["likely_below"],
        )
        for threshold, row in rows.head(_MOST_SHOWN).iterrows()
    ]
    if not len(rows):
        said = notices.finding("farm.no_threshold", name=own.name)
        return Section(notices.phrase("decision.exceedance"), [said])
    rows = rows.rename(index=lambda at: notices.phrase("names.amount", value=(at, own.units)))
    rows.columns = [
        notices.phrase("decision.expected_above"),
        notices.phrase("decision.likely_above"),
        notices.phrase("decision.uncertain"),
        notices.phrase("decision.likely_below"),
    ]
    caption = notices.phrase("decision.shares_table", gridded=gridded)
    table = Table.of(caption, rows, dict.fromkeys(rows.columns, percent))
    return Section(notices.phrase("decision.exceedance"), findings, [table])


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    single = Prediction.of(ds).own.new.is_single_trial
    for threshold in ds["exceedance_threshold"].to_numpy()[:_MOST_SHOWN]:
        code = "counted.exceedance_plot" if single else "decision.exceedance_plot"
        caption = notices.phrase(code, threshold=threshold)
        yield partial(decisions.exceedance, ds, threshold), caption


def layers(case: Case, view: View) -> None:
    thresholds = case.ds["exceedance_threshold"].to_numpy()[:_MOST_LAYERS].tolist()
    chances, own = on_places(case.ds["exceedance_probability"]), Prediction.of(case.ds).own
    ends = {0: notices.phrase("decision.under_one"), 100: notices.phrase("decision.over_99")}
    for at, threshold in enumerate(thresholds):
        source, limit = f"chance{at}", (threshold, view.units)
        view.places[source] = Values(100 * chances[at], 0, ends)
        name = notices.phrase("decision.above", threshold=threshold)
        title = notices.phrase("decision.chance_layer", name=own.name, threshold=limit)
        if own.new.is_single_trial:
            title = notices.phrase("counted.chance_layer", name=own.name, threshold=limit)
        view.layers.append(Layer(name, title, source, "RdBu_r", 0, 100))
        reading = notices.phrase("decision.read_chance", threshold=limit, chance=slot(source))
        view.read(reading, only=source)


def headline(cases: list[Case]) -> Iterator[Notice]:
    """One map's share above each threshold, or the least and the most of several maps."""
    if len(cases) == 1:
        units, shares = cases[0].own.units, frame(cases[0].ds)["expected_above"].head(_MOST_SHOWN)
        above = (
            notices.phrase("findings.share_above", share=share, threshold=(limit, units))
            for limit, share in shares.items()
        )
        single, name = cases[0].own.new.is_single_trial, cases[0].own.name
        code = "counted.expected_above" if single else "findings.expected_above"
        if len(shares):
            yield notices.finding(code, shares=above, name=name)
        return
    for own in by_response(cases)[:MOST_RESPONSES]:
        if len(own) > 1:
            yield from _compared(own)


def _compared(cases: list[Case]) -> Iterator[Notice]:
    shares = pd.DataFrame([frame(case.ds)["expected_above"] for case in cases], range(len(cases)))
    for limit in shares.columns[:_MOST_SHOWN]:
        own, threshold = shares[limit], (limit, cases[0].own.units)
        if percent(own.min()) == percent(own.max()):
            labels = which(cases, cases)
            yield notices.finding(
                "findings.same_shares", threshold=threshold, share=own.min(), labels=labels
            )
        else:
            yield notices.finding(
                "findings.shares_of_labels",
                threshold=threshold,
                least=own.min(),
                lowest=cases[int(own.idxmin())].season,
                most=own.max(),
                highest=cases[int(own.idxmax())].season,
            )
