"""What a summary and a report show of a prescription."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.notices import Notice
from geoxr.notices.names import name_in
from geoxr.plot.prescription import PALETTE, prescription
from geoxr.report.cases import Case
from geoxr.report.explorer.layers import Layer, Values, View, on_places, slot, with_units
from geoxr.report.explorer.packing import decimals_for
from geoxr.report.parts import Captioned, Section, Table, columns
from geoxr.results import record
from geoxr.results.prescription import PRODUCT, SURE
from geoxr.text import percent, unit

# So many products get layers on the report's map, and so many prescriptions its findings.
_MOST_LAYERS, _MOST_HEADLINES = 4, 6
_COLUMNS = (
    "units lowest mean highest total_units total cost flat_rate flat_total flat_cost uncertain"
)


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "prescription_", _COLUMNS).rename_axis(index="product")


def section(ds: xr.Dataset) -> Section:
    rows, stored = frame(ds), record.require(ds, "prescribe")
    findings = [each for product in rows.index for each in _findings(ds, product)]
    basis = notices.note("prescription.basis", basis=stored["options"]["basis"])
    notes = [basis, notices.note("prescription.users_rules")]
    return Section(notices.phrase("prescription.title"), findings, list(_tables(ds, rows)), notes)


def _findings(ds: xr.Dataset, product: str) -> Iterator[Notice]:
    own = ds.sel({PRODUCT: product})

    def value(name: str) -> Any:
        return own[f"prescription_{name}"].item()

    units, amount, priced = value("units"), value("total_units"), not math.isnan(value("cost"))
    yield notices.finding(
        "prescription.rates",
        product=product,
        ends=(value("lowest"), value("highest"), units),
        total=(value("total"), amount),
        area=value("area"),
        cost=value("cost"),
        priced=priced,
    )
    if not math.isnan(value("flat_rate")):
        yield notices.finding(
            "prescription.flat",
            product=product,
            rate=(value("flat_rate"), units),
            total=(value("flat_total"), amount),
            cost=value("flat_cost"),
            priced=priced,
        )
    if read := record.require(ds, "prescribe")["columns"][product]:
        named = list(map(_column, read))
        yield notices.finding("prescription.reads", product=product, columns=named)
    if (share := value("uncertain")) > 0:
        tolerance = value("tolerance")
        yield notices.finding(
            "prescription.uncertain",
            product=product,
            share=share,
            sure=SURE,
            tolerance=(tolerance, units),
            classes=not tolerance,
        )


def _column(read: dict[str, Any]) -> Notice:
    name = name_in(read, key="name")
    if read["ends"] is None:
        return notices.phrase("prescription.factor", name=name)
    units = unit(read["units"])
    return notices.phrase(
        "prescription.column", name=name, ends=(*read["ends"], units), stated=bool(units)
    )


def _tables(ds: xr.Dataset, rows: pd.DataFrame) -> Iterator[Table]:
    rows.index.name = notices.phrase("prescription.product")
    rates = {
        "units": notices.phrase("prescription.units"),
        "lowest": notices.phrase("prescription.lowest"),
        "mean": notices.phrase("prescription.mean"),
        "highest": notices.phrase("prescription.highest"),
        "flat_rate": notices.phrase("prescription.flat_rate"),
        "uncertain": notices.phrase("prescription.uncertain_area"),
    }
    shown = rows[list(rates)].rename(columns=rates)
    yield Table.of(notices.phrase("prescription.rates_table"), shown, {rates["uncertain"]: _share})
    totals = {
        "total_units": notices.phrase("prescription.units"),
        "total": notices.phrase("prescription.total"),
        "flat_total": notices.phrase("prescription.flat_total"),
        "cost": notices.phrase("prescription.cost"),
        "flat_cost": notices.phrase("prescription.flat_cost"),
    }
    shown = rows[list(totals)].dropna(axis=1, how="all").rename(columns=totals)
    caption = notices.phrase("prescription.totals_table", area=ds["prescription_area"].item())
    yield Table.of(caption, shown)
    rules = record.require(ds, "prescribe")["options"]["rules"]
    texts = {notices.phrase("prescription.rule"): [_rule(each) for each in rules.values()]}
    yield Table.of(notices.phrase("prescription.rules_table"), pd.DataFrame(texts, rows.index))


def _share(share: float) -> str:
    return "" if math.isnan(share) else percent(share)


def _rule(rule: dict[str, Any]) -> Notice | str:
    if "rate" in rule:
        return " ".join(rule["rate"].split())
    return notices.phrase("prescription.class_table", names=list(rule["classes"]))


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    for product in ds[PRODUCT].to_numpy().tolist():
        caption = notices.phrase("prescription.plot", product=product)
        yield partial(prescription, ds, product), caption


def layers(case: Case, view: View) -> None:
    ds = case.ds
    rates, chances = on_places(ds["prescription_rate"]), on_places(ds["prescription_chance"])
    for at, (product, row) in enumerate(frame(ds).head(_MOST_LAYERS).iterrows()):
        source, sure, units = f"rate{at}", f"sure{at}", row["units"]
        view.places[source] = Values(rates[at], decimals_for(rates[at][np.isfinite(rates[at])]))
        view.places[sure] = Values(100 * chances[at], 0)
        name = notices.phrase("prescription.layer", product=product)
        ends = row["lowest"], row["highest"]
        view.layers.append(Layer(name, with_units(name, units), source, PALETTE, *ends))
        rate = (slot(source), units)
        view.read(notices.phrase("prescription.read_rate", product=product, rate=rate), only=source)
        view.read(notices.phrase("prescription.read_chance", chance=slot(sure)), only=source)


def headline(cases: list[Case]) -> Iterator[Notice]:
    """Each product's findings, once for all the responses."""
    seasons: dict[Any, tuple[slices.Label, xr.Dataset]] = {}
    for case in cases:
        label = case.label.without([slices.RESPONSE])
        seasons.setdefault(label.key, (label, case.ds))
    pairs = [(*own, product) for own in seasons.values() for product in own[1][PRODUCT].values]
    for label, ds, product in pairs[:_MOST_HEADLINES]:
        first, *rest = _findings(ds, product)
        yield slices.for_labels(label.phrase, first) if label.values else first
        yield from rest
    if len(pairs) > _MOST_HEADLINES:
        yield notices.finding("prescription.more", count=len(pairs) - _MOST_HEADLINES)
