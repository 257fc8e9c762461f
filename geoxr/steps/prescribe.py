"""Rates of products from the maps, by the user's rules."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.notices.names import named
from geoxr.results import record
from geoxr.results.prediction import Prediction
from geoxr.results.prescription import PRODUCT, SURE
from geoxr.results.record import variable
from geoxr.steps.prescribing.ground import Ground
from geoxr.steps.prescribing.inputs import Inputs, sources_of
from geoxr.steps.prescribing.product import Product
from geoxr.steps.prescribing.rules import Rule, read_rules
from geoxr.steps.prescribing.uncertainty import Uncertainty, error_correlation
from geoxr.steps.request import Request, at_first_label

_BY_PRODUCT = {
    "lowest": "lowest rate",
    "mean": "mean rate",
    "highest": "highest rate",
    "total": "total amount",
    "cost": "cost of the total",
    "flat_rate": "rate for the field's mean",
    "flat_total": "total amount at the flat rate",
    "flat_cost": "cost at the flat rate",
    "tolerance": "difference within which rates count as one class",
    "uncertain": f"share of the area where the chance of its class is below {SURE:g}",
}
# The results, which are the same for every response.
COMMON = tuple(f"prescription_{name}" for name in ("rate", "chance", "area", *_BY_PRODUCT))


def prescribe(
    ds: xr.Dataset,
    rules: Any,
    *,
    width: float | None = None,
    min_area: float | None = None,
    basis: str = "map",
) -> xr.Dataset:
    """Turn the maps into rates that a machine can apply, with each product's total and cost."""
    return prescribe_together([as_campaign(ds)], rules, width, min_area, basis)[0]


def prescribe_together(
    responses: Sequence[xr.Dataset],
    rules: Any,
    width: float | None = None,
    min_area: float | None = None,
    basis: str = "map",
) -> list[xr.Dataset]:
    """Each response's Dataset with the one prescription that all their maps give."""
    checked, options = read_rules(rules), _options(width, min_area, basis)
    predictions = list(map(Prediction.current, responses))
    if predictions[0].dims == ("location",):
        raise refusal("results.not_gridded", call=record.again("predict"))
    _require_room(len(checked), predictions[0].mapped.size)
    inputs = Inputs.of(checked, predictions)
    several = any(sum(bool(inputs.named[n].signal) for n in rule.names) > 1 for rule in checked)
    correlation = error_correlation(predictions) if several else np.eye(len(predictions))
    products = [Product.of(Uncertainty(rule, inputs, correlation), **options) for rule in checked]
    gaps = max((each.gaps for each in inputs.named.values()), default=0)
    said = [*inputs.ground.notices(gaps), *_notes(inputs)]
    said += [notice for product in products for notice in product.said]
    variables = _variables(products, inputs.ground)
    coords = record.labels(prescription_product=([rule.product for rule in checked], "product"))
    for name, units, title in [
        ("units", [rule.units for rule in checked], "units of the rates"),
        ("total_units", [rule.per.amount for rule in checked], "units of the totals"),
    ]:
        coords[f"prescription_{name}"] = variable(PRODUCT, units, title)
    return [
        record.attach(
            ds,
            "prescribe",
            variables,
            coords,
            options={"rules": {rule.product: rule.plain for rule in checked}} | options,
            notes=said,
            columns={rule.product: list(_columns(rule, inputs)) for rule in checked},
            uses=["optimum"] * any(each.source.kind == "optimum" for each in inputs.named.values()),
        )
        for ds in responses
    ]


def _options(width: Any = None, min_area: Any = None, basis: Any = "map") -> dict[str, Any]:
    sizes = {"width": width, "min_area": min_area}
    return {
        name: None if size is None else arguments.number(name, size, closed=True)
        for name, size in sizes.items()
    } | {"basis": arguments.choice("basis", basis, ["map", "expected"])}


def _require_room(products: int, cells: int) -> None:
    what, remedy = notices.phrase("prescription.whole"), notices.remedy("map.larger_spacing")
    limits.require_room(what, 2 * products * cells, "values", limits.SAMPLE_VALUES, remedy)


def _variables(products: Sequence[Product], ground: Ground) -> dict[str, xr.Variable]:
    area, rows = float(ground.areas.sum()), []
    for each in products:
        size, mean = area / each.rule.per.hectares, ground.mean(each.rates)
        price = np.nan if each.rule.price is None else each.rule.price
        varied = each.rates.min(), mean, each.rates.max(), mean * size, mean * size * price
        flat = each.flat, each.flat * size, each.flat * size * price
        unsure = np.where(np.isnan(each.chance), np.nan, each.chance < SURE)
        rows.append([*varied, *flat, each.tolerance, ground.mean(unsure)])

    def shared(units: set[str]) -> str | None:
        return units.pop() if len(units) == 1 else None

    def stacked(name: str) -> Any:
        grids = [ground.on_grid(getattr(each, name)) for each in products]
        return ground.cells.as_stored(np.array(grids))

    rate = shared({each.rule.units for each in products})
    total = shared({each.rule.per.amount for each in products})
    units = {"total": total, "flat_total": total, "cost": None, "flat_cost": None, "uncertain": "1"}
    dims, sure = (
        (PRODUCT, "grid_y", "grid_x"),
        "chance that the true values call for the map's class",
    )
    return {
        "prescription_rate": variable(dims, stacked("rates"), "prescribed rate", units=rate),
        "prescription_chance": variable(dims, stacked("chance"), sure, units="1"),
        "prescription_area": variable((), area, "area of the prescription", units="ha"),
    } | {
        f"prescription_{name}": variable(PRODUCT, values, title, units=units.get(name, rate))
        for (name, title), values in zip(_BY_PRODUCT.items(), np.array(rows).T, strict=True)
    }


def _columns(rule: Rule, inputs: Inputs) -> Iterator[dict[str, Any]]:
    """What a rule reads, for the user to check its units."""
    for name in rule.names:
        own = inputs.named[name]
        ends = None if own.levels else [float(own.values.min()), float(own.values.max())]
        yield {**named("name", own.meaning or name), "units": own.units, "ends": ends}


def _notes(inputs: Inputs) -> Iterator[Notice]:
    if names := [name for name, own in inputs.named.items() if own.interpolated]:
        yield notices.note("prescription.taken_as_known", names=names)
    if any(own.source.kind == "optimum" for own in inputs.named.values()):
        yield notices.note("prescription.optimum_as_known")


def plan_check(request: Request) -> dict[str, Any]:
    """The arguments with the rules read, once their names are found among the formula's."""
    given = dict(request.arguments)
    if "rules" not in given:
        if idle := [name for name in ("width", "basis") if name in given]:
            raise refusal("prescription.needs_rules", option=idle[0])
        return given
    rules = read_rules(given.pop("rules"))
    _options(**given)
    if samples := request.samples():
        optima = ["optimum" in request.options] + [False] * (len(samples) - 1)
        sources_of(rules, at_first_label(request.ds), samples, optima)
    return given | {"rules": {rule.product: rule.plain for rule in rules}}


def plan_room(request: Request) -> None:
    if (at := request.by_step["predict"].get("at")) is not None and "site" in at.dims:
        raise refusal("prescription.needs_grid")
    _require_room(len(request.arguments["rules"]), request.places())
