"""Plots as PNG images, drawn without pyplot so that no window opens."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoxr.notices.languages import ENGLISH, spoken
from geoxr.plot import fonts

_DPI = 150
# Inches on the left, bottom, right and top: more than any plot's labels and legend take.
_MARGINS = (1.6, 3.4, 1.6, 0.8)
_BORDER = 6
_FONTS = ("font.family", "font.sans-serif", "font.serif", "font.monospace", "font.cursive")
# matplotlib has one style for all threads.
_styling = threading.Lock()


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

    def paletted(self) -> "Image":
        """The image in 256 colours, which takes a fraction of the room."""
        import PIL.Image

        full, file = PIL.Image.open(io.BytesIO(self.png)), io.BytesIO()
        image = full.quantize(256, PIL.Image.Quantize.FASTOCTREE)
        # The paper must stay white, though it shares its colour with the palest ink.
        colours, paper = image.getpalette() or [], 3 * int(np.asarray(image)[0, 0])
        colours[paper : paper + 3] = 255, 255, 255
        image.putpalette(colours)
        image.save(file, "png", compress_level=3, dpi=(_DPI, _DPI))
        return Image(file.getvalue(), self.width, self.height)


class Sheets:
    """Stands in for `ax`, and gives each panel a figure of its own with wide margins.

    Trimming the margins afterwards takes one drawing, where a layout engine takes three. Separate
    panels can also stand one above the other on a narrow screen.
    """

    def __init__(self) -> None:
        self.figures: list[Any] = []

    def add_figure(self, inches: tuple[float, float], layout: Any = None) -> Any:
        from matplotlib.figure import Figure

        self.figures.append(figure := Figure(inches, _DPI, layout=layout))
        return figure

    def add(self, size: tuple[float, float]) -> Any:
        left, bottom, right, top = _MARGINS
        width, height = left + size[0] + right, bottom + size[1] + top
        figure = self.add_figure((width, height))
        return figure.add_axes((left / width, bottom / height, size[0] / width, size[1] / height))


def images(plot: Callable[..., Any]) -> list[Image]:
    """An image of each panel that `plot(ax=...)` draws, in the user's font but not their style."""
    import matplotlib

    with _styling, matplotlib.rc_context(), warnings.catch_warnings():
        style: Any = matplotlib.rcParams
        chosen = {key: style[key] for key in _FONTS}
        matplotlib.rcdefaults()
        style.update(chosen)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        drawn, text = _drawn(plot)
        lacking = fonts.lacking(text, style["font.family"])
        if lacking and (more := fonts.fallbacks(lacking)):
            style["font.family"] = [*style["font.family"], *more]
            drawn, lacking = _drawn(plot)[0], fonts.lacking(text, style["font.family"])
    if lacking:
        fonts.warn_once(lacking)
    return drawn


def _drawn(plot: Callable[..., Any]) -> tuple[list[Image], str]:
    """The images, and all the text in them."""
    from matplotlib.text import Text

    plot(ax=(sheets := Sheets()))
    if spoken() != ENGLISH:
        from geoxr.plot.ticks import localize

        localize(sheets.figures, spoken())
    drawn = [_trimmed(figure) for figure in sheets.figures]
    texts = (each.get_text() for figure in sheets.figures for each in figure.findobj(Text))
    return drawn, " ".join(texts)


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
