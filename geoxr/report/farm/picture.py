"""The fields' maps side by side on one colour scale: for the farm's page, and as a picture."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoxr.plot import canvas
from geoxr.plot.plan_view import add_colorbar, views
from geoxr.plot.prescription import PALETTE
from geoxr.plot.sheets import Image
from geoxr.report.farm.totals import Figure, Grid, Totals

# A few extreme cells must not take the colours from all the rest.
_CLIPPED = 0.005
_SHADES = 255


@dataclass(frozen=True, eq=False)
class Layer:
    """One figure's map in each field that has it, and the ends of their colour scale."""

    figure: Figure
    grids: dict[int, Grid]
    low: float
    high: float

    @classmethod
    def of(cls, figure: Figure, fields: Sequence[Totals]) -> Self:
        grids = {at: each.maps[figure] for at, each in enumerate(fields) if figure in each.maps}
        values = np.concatenate([grid.values.ravel() for grid in grids.values()])
        clipped = _CLIPPED * (figure.kind == "mean")
        low, high = np.nanquantile(values, [clipped, 1 - clipped]).tolist()
        return cls(figure, grids, low, high)

    @property
    def palette(self) -> str:
        return PALETTE if self.figure.kind == "rate" else "viridis"

    def colours(self, count: int) -> Any:
        """So many steps of the scale, as red, green and blue from 0 to 255."""
        from matplotlib import colormaps

        return colormaps[self.palette](np.linspace(0, 1, count), bytes=True)[:, :3]

    def address(self, grid: Grid, pixel: float) -> str:
        """A field's map as an image with north up, and no finer than its cells or the `pixel`."""
        import PIL.Image

        taken = []
        for edges in (grid.y, grid.x):
            count = int(np.clip(np.ptp(edges) / pixel, 1, len(edges) - 1))
            centres = edges[0] + (np.arange(count) + 0.5) * np.ptp(edges) / count
            taken.append(np.searchsorted(edges, centres) - 1)
        values = grid.values[np.ix_(taken[0][::-1], taken[1])]
        shades = ((values - self.low) / (self.high - self.low or 1)).clip(0, 1) * (_SHADES - 1)
        pixels = np.nan_to_num(shades.round(), nan=_SHADES).astype(np.uint8)
        image, file = PIL.Image.fromarray(pixels), io.BytesIO()
        image.putpalette(self.colours(_SHADES).tobytes() + b"\xff" * 3)
        image.save(file, "png", transparency=_SHADES)
        return Image(file.getvalue(), image.width, image.height).address


def layers_of(fields: Sequence[Totals], most: int) -> list[Layer]:
    """The first few of the measurements' maps and of the products' rates."""
    figures = dict.fromkeys(figure for each in fields for figure in each.maps)
    rates = [figure for figure in figures if figure.kind == "rate"][: most // 2]
    means = [figure for figure in figures if figure.kind == "mean"][: most - len(rates)]
    return [Layer.of(figure, fields) for figure in (*means, *rates)]


def rings_of(outline: Any) -> list[Any]:
    """The corners of each ring. Sites on one line have no rings, and give their own ends."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(outline))
    return [shapely.get_coordinates(each) for each in (rings if len(rings) else [outline])]


def middle_of(outline: Any) -> Any:
    """Where a field's name goes."""
    import shapely

    largest = max(shapely.get_parts(outline), key=shapely.area)
    inside = largest.centroid if largest.contains(largest.centroid) else largest.point_on_surface()
    return shapely.get_coordinates(inside)[0]


def farm_map(ds: Any, fields: Sequence[Totals], *, ax: Any = None) -> None:
    """The first layer, with each field's outline and name. `ds` gives the unit of lengths."""
    placed = [each for each in fields if each.outline]
    rings = [ring for each in placed for ring in rings_of(each.outline)]
    (axes,) = views(ax, ds, *np.vstack(rings).T, bar=True)
    for layer in layers_of(fields, 1):
        style = {"cmap": layer.palette, "vmin": layer.low, "vmax": layer.high}
        for grid in layer.grids.values():
            mesh = axes.pcolorfast(grid.x, grid.y, grid.values, **style)
        add_colorbar([axes], mesh, canvas.text(layer.figure.heading(of_map=True)))
    for ring in rings:
        axes.plot(*ring.T, color="black", lw=0.7)
    paper = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1}
    for each in placed:
        name = canvas.text(each.label, width=14)
        axes.text(*middle_of(each.outline), name, ha="center", va="center", size=7, bbox=paper)
    low, high = np.vstack(rings).min(axis=0), np.vstack(rings).max(axis=0)
    margin = 0.025 * (high - low).max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
