"""The picture that the map shows until a script takes over, or where none may run."""

import io

import numpy as np

from geoxr.core.runtime.arrays import Floats
from geoxr.plot.sheets import Image
from geoxr.report.explorer.frame import Frame
from geoxr.report.explorer.layers import SHADES, Layer, palette

_CLEAR, _INK, _PAPER = SHADES, SHADES + 1, SHADES + 2


class Still:
    """Pixels that hold places in a layer's palette."""

    def __init__(self, frame: Frame, layer: Layer) -> None:
        self._frame, self._layer = frame, layer
        self._pixels = np.full((frame.height, frame.width), _CLEAR, np.uint8)

    def cells(self, x_edges: Floats, y_edges: Floats, values: Floats) -> None:
        """Paint a grid whose edges are in pixels, and ascend."""
        shades = np.nan_to_num(self._layer.shades(values), nan=_CLEAR).astype(np.uint8)
        rows = np.searchsorted(y_edges, np.arange(self._frame.height) + 0.5)
        columns = np.searchsorted(x_edges, np.arange(self._frame.width) + 0.5)
        self._pixels = np.pad(shades, 1, constant_values=_CLEAR)[rows][:, columns]

    def dots(self, points: Floats, radius: float, values: Floats | None = None) -> None:
        """Paint discs at these pixels: coloured by their values, or else white with a dark rim."""
        if values is None:
            self._discs(points, radius + 1, _INK)
            self._discs(points, radius - 1, _PAPER)
            return
        known = np.isfinite(values)
        self._discs(points[known], radius, self._layer.shades(values[known]))

    def address(self) -> str:
        import PIL.Image

        colours = [*palette(self._layer.palette), "#ffffff", "#1d2327", "#ffffff"]
        image, file = PIL.Image.fromarray(np.ascontiguousarray(self._pixels)), io.BytesIO()
        image.putpalette(bytes.fromhex("".join(colours).replace("#", "")))
        image.save(file, "png", compress_level=3, transparency=_CLEAR)
        return Image(file.getvalue(), image.width, image.height).address

    def _discs(self, points: Floats, radius: float, shades: Floats | int) -> None:
        reach = int(radius)
        offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        down, across = offsets[:, np.hypot(*offsets) <= radius]
        x, y = points.astype(int).T
        rows = (y[:, None] + down).clip(0, self._frame.height - 1)
        columns = (x[:, None] + across).clip(0, self._frame.width - 1)
        self._pixels[rows, columns] = np.reshape(shades, (-1, 1))
