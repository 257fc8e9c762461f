"""The farm's page: its fields on a map and in a table, each with a link to its own report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote

import numpy as np

from geoxr import notices
from geoxr._version import __version__
from geoxr.core.runtime.arrays import Floats
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.notices import Notice, Wording
from geoxr.notices.names import name_in
from geoxr.report.farm import totals
from geoxr.report.farm.picture import Layer, layers_of, middle_of, rings_of
from geoxr.report.farm.totals import Totals
from geoxr.report.summary import template
from geoxr.results.farm import Farm
from geoxr.results.units import length_unit

# The map's longer side. With these few layers the page stays within a few megabytes.
_PIXELS, _MOST_LAYERS = 900, 16
# The shorter side is at least this share of the longer, which leaves room for names.
_THINNEST, _MARGIN = 0.3, 0.04


@dataclass(frozen=True, eq=False)
class _View:
    """A picture of `size` pixels of side `pixel`, from its north-west `corner`."""

    corner: Floats
    pixel: float
    size: Floats

    @classmethod
    def around(cls, points: Floats) -> Self:
        low, high = points.min(axis=0), points.max(axis=0)
        longest = float((high - low).max()) or 1.0
        sides = np.maximum(high - low, _THINNEST * longest) + 2 * _MARGIN * longest
        pixel = float(sides.max()) / _PIXELS
        return cls((low + high + sides * (-1, 1)) / 2, pixel, sides / pixel)

    def pixels(self, points: Any) -> Floats:
        return np.asarray((np.asarray(points) - self.corner) * (1, -1) / self.pixel).round(1)

    def path(self, outline: Any) -> str:
        rings = map(self.pixels, rings_of(outline.simplify(self.pixel / 2)))
        return "".join(f"M{' '.join(f'{x},{y}' for x, y in ring)}Z" for ring in rings)

    def scale_bar(self, unit: str | None) -> tuple[float, Notice]:
        """A round length, in percent of the width and in words."""
        width = self.size[0] * self.pixel
        power = 10.0 ** math.floor(math.log10(width / 3))
        length = max(k * power for k in (1, 2, 5) if k * power <= width / 3)
        shown, unit = (length / 1000, "km") if unit == "m" and length >= 1000 else (length, unit)
        words = notices.phrase("explorer.scale", length=(shown, unit), stated=bool(unit))
        return round(100 * length / width, 2), words


def farm_page(
    farm: Farm, fields: Sequence[Totals], pages: Sequence[str | None], wording: Wording
) -> str:
    """`pages` has the name of each field's own page, which lies beside this one, or None."""
    links = [name and quote(name) for name in pages]
    found, first = totals.farm_findings(farm, fields), farm.fields[0].ds
    failures = sum(bool(each.failure) for each in fields)
    page: str = template("farm.html", wording).render(
        title=name_in(farm.root.attrs, key="title") or notices.phrase("farm.title"),
        count=notices.phrase("farm.count", count=len(fields)),
        crs=stated_crs(first),
        heading=totals.heading(fields),
        sentences=found.sentences,
        failures=found.warnings[:failures],
        warnings=found.warnings[failures:],
        map=_map(fields, links, length_unit(first)),
        table=totals.table(farm.column, fields),
        fields=fields,
        links=links,
        history=farm.root.attrs.get("history"),
        credit=farm.root.attrs.get("credit"),
        made_by=notices.phrase("farm.made_by", version=__version__),
    )
    return page


def _map(fields: Sequence[Totals], links: Sequence[str | None], unit: str | None) -> Any:
    placed = {at: each for at, each in enumerate(fields) if each.outline}
    if not placed:
        return None
    view = _View.around(np.vstack([r for each in placed.values() for r in rings_of(each.outline)]))
    shapes = [
        {
            "field": each,
            "link": links[at],
            "path": view.path(each.outline),
            "middle": (100 * view.pixels(middle_of(each.outline)) / view.size).round(2),
        }
        for at, each in placed.items()
    ]
    layers = [_layer(layer, view) for layer in layers_of(fields, _MOST_LAYERS)]
    size = view.size.round(1)
    return {"size": size, "shapes": shapes, "layers": layers, "scale": view.scale_bar(unit)}


def _layer(layer: Layer, view: _View) -> dict[str, Any]:
    images = []
    for grid in layer.grids.values():
        start, end = view.pixels([(grid.x[0], grid.y[-1]), (grid.x[-1], grid.y[0])])
        images.append((*start, *(end - start).round(1), layer.address(grid, view.pixel)))
    return {
        "title": layer.figure.heading(of_map=True),
        "images": images,
        "colours": ",".join(f"#{bytes(colour).hex()}" for colour in layer.colours(12)),
        "ticks": [
            notices.phrase("farm.tick", value=value)
            for value in np.linspace(layer.low, layer.high, 3)
        ],
    }
