"""Plots as PNG images, drawn without pyplot so that no window opens."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

_DPI = 150
# Inches on the left, bottom, right and top: more than any plot's labels and legend take.
_MARGINS = (1.6, 3.4, 1.6, 0.8)
_BORDER = 6


@dataclass(frozen=True)
class Image:
    """A PNG file's bytes, and its size in inches."""

    png: bytes
    width: float
    height: float

    @property
    def address(self) -> str:
        """The image itself, as the address that a page's `img` takes."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


class Sheets:
    """Stands in for `ax`, and gives each panel a figure of its own with wide margins.

    Trimming the margins afterwards takes one drawing, where a layout engine takes three. Separate
    panels can also stand one above the other on a narrow screen.
    """

    def __init__(self) -> None:
        self.figures: list[Any] = []

    def add(self, size: tuple[float, float]) -> Any:
        from matplotlib.figure import Figure

        left, bottom, right, top = _MARGINS
        width, height = left + size[0] + right, bottom + size[1] + top
        self.figures.append(figure := Figure((width, height), _DPI))
        return figure.add_axes((left / width, bottom / height, size[0] / width, size[1] / height))


def images(plot: Callable[..., Any]) -> list[Image]:
    """An image of each panel that `plot(ax=...)` draws, whatever style the user has set."""
    import matplotlib

    sheets = Sheets()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        plot(ax=sheets)
        return [_trimmed(figure) for figure in sheets.figures]


def _trimmed(figure: Any) -> Image:
    import PIL.Image
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    ink = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = (
        slice(max(used[0] - _BORDER, 0), used[-1] + 1 + _BORDER)
        for used in (np.flatnonzero(ink.any(axis=axis)) for axis in (1, 0))
    )
    image, file = PIL.Image.fromarray(pixels[rows, columns]).convert("RGB"), io.BytesIO()
    image.save(file, "png", compress_level=3, dpi=(_DPI, _DPI))
    return Image(file.getvalue(), image.width / _DPI, image.height / _DPI)
