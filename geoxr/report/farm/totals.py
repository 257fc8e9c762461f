"""Each field's area, means and totals, and what they come to for the farm."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.core.model import footprint
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.report.cases import cases_of
from geoxr.report.findings import Findings, findings
from geoxr.report.parts import Table
from geoxr.results.farm import Farm, Field
from geoxr.results.maps import boundary_of, cell_edges
from geoxr.results.memory import remembering
from geoxr.results.own_units import main_map
from geoxr.results.prediction import Prediction
from geoxr.results.prescription import PRODUCT
from geoxr.results.units import area_unit
from geoxr.text import decimals, number, unit

# The findings give so many means and so many totals. The table has them all.
_MOST_SAID = 3


@dataclass(frozen=True)
class Figure:
    """A column of the farm's table, or a layer of its map: a "mean", "total", "rate" or "cost"."""

    kind: str
    name: str
    units: str
    season: Notice | None

    @property
    def subject(self) -> Notice | str:
        if self.season is None:
            return self.name
        return notices.phrase("farm.with_season", name=self.name, season=self.season)

    def heading(self, *, of_map: bool = False) -> Notice | str:
        name = {
            "mean": self.subject if of_map else notices.phrase("farm.mean", name=self.subject),
            "total": notices.phrase("farm.product_total", product=self.subject),
            "rate": notices.phrase("farm.product_rate", product=self.subject),
            "cost": notices.phrase("farm.cost", product=self.subject),
        }[self.kind]
        return (
            notices.phrase("farm.with_units", name=name, units=self.units) if self.units else name
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on (y, x), and the edges of their cells. Both axes rise."""

    x: Floats
    y: Floats
    values: Floats

    @classmethod
    def of(cls, ds: xr.Dataset, array: xr.DataArray) -> Self:
        x, y = (np.sort(cell_edges(ds, axis)) for axis in "xy")
        values = array.transpose("grid_y", "grid_x").sortby(["grid_y", "grid_x"]).to_numpy()
        return cls(x, y, values.astype(np.float32))


@dataclass(eq=False)
class Totals:
    """What the farm shows of one field. `outline` is its boundary, or else its sites' hull."""

    label: Any
    title: str
    failure: Notice | None
    sites: int
    outline: Any = None
    area: float = math.nan
    area_units: str | None = None
    figures: dict[Figure, float] = field(default_factory=dict)
    maps: dict[Figure, Grid] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, own: Field, title: str) -> Self:
        import shapely

        self = cls(own.label, title, own.failure, own.ds.sizes["site"])
        self.area_units = area_unit(own.ds)[1]
        points = np.column_stack([own.ds["x"], own.ds["y"]])
        if len(points := points[np.isfinite(points).all(axis=1)]):
            (self.outline,) = footprint.hulls(points, np.zeros(len(points), int))
        if isinstance(own.outline, str):
            self.outline = shapely.from_wkt(own.outline, on_invalid="ignore") or self.outline
        with remembering():
            cases = [] if own.failure else cases_of(own.ds)
            self.warnings = findings(own.ds, cases).warnings if cases else []
            for case in (case for case in cases if "predict" in case.steps):
                season = case.label.without([slices.RESPONSE])
                self._add_map(case.ds, season.phrase if season.values else None)
                if "prescribe" in case.steps:
                    self._add_products(case.ds, season.phrase if season.values else None)
        return self

    def _add_map(self, ds: xr.Dataset, season: Notice | None) -> None:
        prediction, boundary = Prediction.of(ds), boundary_of(ds)
        figure = Figure("mean", prediction.own.name, unit(prediction.own.units), season)
        self.figures[figure] = np.average(prediction[main_map(ds)], weights=prediction.sizes)
        self.outline = boundary or self.outline
        if prediction.dims != ("location",):
            self.maps[figure] = Grid.of(ds, ds[main_map(ds)])
            area = boundary.area * area_unit(ds)[0] if boundary else prediction.sizes.sum()
            self.area = float(np.fmax(self.area, area))

    def _add_products(self, ds: xr.Dataset, season: Notice | None) -> None:
        for product in ds[PRODUCT].to_numpy().tolist():
            own = ds.sel({PRODUCT: product})
            rate, total = (own[f"prescription_{name}"].item() for name in ("units", "total_units"))
            self.maps[Figure("rate", product, rate, season)] = Grid.of(ds, own["prescription_rate"])
            self.figures[Figure("total", product, total, season)] = own["prescription_total"].item()
            if not math.isnan(cost := own["prescription_cost"].item()):
                self.figures[Figure("cost", product, "", season)] = cost


def totals_of(farm: Farm) -> list[Totals]:
    return [Totals.of(each, farm.title(each)) for each in farm.fields]


def frame(column: str, fields: Sequence[Totals]) -> pd.DataFrame:
    """A row for each field, with English headings."""
    columns: dict[str, Any] = {"sites": [each.sites for each in fields]}
    columns["area"] = [each.area for each in fields]
    for figure in _figures(fields):
        name = " ".join(map(str, [figure.kind, figure.subject]))
        columns[f"{name} ({figure.units})" if figure.units else name] = _values(fields, figure)
    columns["failure"] = [str(each.failure or "") for each in fields]
    return pd.DataFrame(columns, pd.Index([each.label for each in fields], name=column))


def table(column: str, fields: Sequence[Totals]) -> Table:
    """A row for each field, and a last one for the farm."""
    areas = np.array([each.area for each in fields])
    sites = [each.sites for each in fields]
    columns: dict[Any, Any] = {notices.phrase("farm.samples"): [*sites, _sites(fields)]}
    if np.isfinite(areas).any():
        area = notices.phrase("farm.area", units=unit(fields[0].area_units) or None)
        columns[area] = [*areas, np.nansum(areas)]
    for figure in _figures(fields):
        columns[figure.heading()] = [*_values(fields, figure), _of_farm(fields, figure)]
    labels = [*(str(each.label) for each in fields), notices.phrase("farm.all_fields")]
    whole = pd.DataFrame(list(columns.values()), dtype=float).T
    whole.columns, whole.index = pd.Index(list(columns)), pd.Index(labels, name=column)
    formats = {name: _format(np.array(values)) for name, values in columns.items()}
    return Table.of(notices.phrase("farm.fields_table"), whole, formats)


def farm_findings(farm: Farm, fields: Sequence[Totals]) -> Findings:
    """The farm's totals, and then its failures and the fields' warnings."""
    failures = [
        notices.warning("farm.failed", name=each.title, cause=each.failure)
        for each in fields
        if each.failure
    ]
    pairs = (
        (slices.Label({farm.column: at}, {farm.column: each.label}), warning)
        for at, each in enumerate(fields)
        for warning in each.warnings
    )
    # Each sentence is a topic of its own, since the page gives them no headings.
    said = {sentence: [sentence] for sentence in _said(fields)}
    return Findings(said, [*failures, *farm.said, *slices.by_code(pairs, in_fields)])


def in_fields(labels: Notice, notice: Notice) -> Notice:
    """The notice, said of these fields as well as of any seasons or responses that it names."""
    if (inner := notice.figures.get("for_labels")) is not None:
        labels = notices.phrase("labels.label", parts=[labels, inner])
    return slices.for_labels(labels, notice)


def heading(fields: Sequence[Totals]) -> Notice:
    count = sum(not each.failure for each in fields)
    return notices.phrase("farm.analyzed", count=count, sites=_sites(fields))


def _sites(fields: Sequence[Totals]) -> int:
    return sum(each.sites for each in fields if not each.failure)


def _said(fields: Sequence[Totals]) -> Iterator[Notice]:
    figures, areas = _figures(fields), [each.area for each in fields]
    if np.isfinite(areas).any():
        yield notices.finding("farm.mapped_area", area=(np.nansum(areas), fields[0].area_units))
    for figure in [each for each in figures if each.kind == "total"][:_MOST_SAID]:
        cost = _of_farm(fields, Figure("cost", figure.name, "", figure.season))
        yield notices.finding(
            "farm.total" if math.isnan(cost) else "farm.total_with_cost",
            product=figure.subject,
            total=(_of_farm(fields, figure), figure.units),
            cost=cost,
        )
    for figure in [each for each in figures if each.kind == "mean"][:_MOST_SAID]:
        if np.isfinite(means := _values(fields, figure)).sum() > 1:
            low, high = int(np.nanargmin(means)), int(np.nanargmax(means))
            yield notices.finding(
                "farm.mean_range",
                name=figure.subject,
                low=(means[low], figure.units),
                lowest=fields[low].title,
                high=(means[high], figure.units),
                highest=fields[high].title,
            )
    if failed := [each.title for each in fields if each.failure]:
        yield notices.finding("farm.left_out", names=failed)


def _figures(fields: Sequence[Totals]) -> list[Figure]:
    found = dict.fromkeys(figure for each in fields for figure in each.figures)
    return sorted(found, key=lambda figure: figure.kind != "mean")


def _values(fields: Sequence[Totals], figure: Figure) -> Floats:
    return np.array([each.figures.get(figure, math.nan) for each in fields])


def _of_farm(fields: Sequence[Totals], figure: Figure) -> float:
    """The sum of the fields that have the figure, or their mean by area."""
    values, areas = _values(fields, figure), np.array([each.area for each in fields])
    known = np.isfinite(values + areas)
    if not known.any():
        return math.nan
    mean = figure.kind == "mean"
    return float(np.average(values[known], weights=areas[known]) if mean else values[known].sum())


def _format(values: Floats) -> Any:
    """One number of decimals for a column, which gives its typical value three digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if values.dtype.kind == "i" or not sizes.size:
        return decimals(0)
    places = 2 - math.floor(math.log10(np.median(sizes)))
    return decimals(max(places, 0)) if places < 7 else number
