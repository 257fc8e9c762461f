"""The report: one HTML file that needs no network."""

import base64
import io
import json
import os
import platform
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr

from geoxr.io.atomic import replacing
from geoxr.model import record
from geoxr.model.campaign import as_campaign
from geoxr.model.crs import stated_crs
from geoxr.plot import Plots
from geoxr.report.summary import campaign_section, sections, template
from geoxr.report.text import Table

_LIBRARIES = ("geoxr", "xarray", "numpy", "scipy", "formulaic", "dask")
_LONGEST_OPTION = 400
_DPI = 120


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str
    wide: bool


def report(ds: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write one self-contained HTML page, with the findings first and a section for each step.

    The file appears whole or not at all. Returns its path.
    """
    ds = as_campaign(ds)
    found = sections(ds) or {"campaign": campaign_section(ds)}
    source = ds.encoding.get("source")
    crs = stated_crs(ds)
    with replacing(path, protect=[source]) as temporary:
        page = template("report.html").render(
            title=ds.attrs.get("title") or "Spatial analysis of a field",
            facts=[f"{ds.sizes['site']:,} sites", crs and crs.name, ds.attrs.get("credit")],
            findings=[s for step in _by_importance(found) for s in found[step].findings],
            sections=found,
            pictures={step: [_picture(*each) for each in _figures(ds, step)] for step in found},
            options=_options(ds),
            versions=_versions(ds),
        )
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def as_png(
    draw: Callable[..., Any], size: tuple[float, float] | None = None
) -> tuple[bytes, float]:
    """A plot as a PNG file, drawn without pyplot so that no window opens, and its width in inches."""
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=size, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(ax=figure)
        figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    return file.getvalue(), figure.get_figwidth()


def _by_importance(steps: dict[str, Any]) -> list[str]:
    order = ["fit", "select", "lr_test"]
    return sorted(steps, key=lambda step: order.index(step) if step in order else len(order))


def _picture(draw: Callable[..., Any], caption: str) -> Picture:
    png, width = as_png(draw)
    return Picture(caption, base64.b64encode(png).decode(), width > 6.5)


def _figures(ds: xr.Dataset, step: str) -> Iterator[tuple[Callable[..., Any], str]]:
    plot = Plots(ds)
    if step == "describe":
        yield plot.postplot, "The sites, by quartile of their value."
        yield plot.boxplot, "The values, with the boxplot's most extreme outliers named by site."
    elif step == "variogram":
        yield plot.variogram, "Semivariance by distance. Points below the envelope show dependence."
    elif step == "fit":
        yield (
            plot.qq,
            "Whitened residuals against normal quantiles, with the line through the quartiles.",
        )
        if "fit_downweighted" in ds:
            yield plot.weights, "Each site's weight in the fit, with the lowest named."
    elif step == "cross_validate":
        yield (
            plot.cross_validation,
            "Each site's value against its prediction from the other sites.",
        )
    elif step == "influence":
        yield (
            plot.influence,
            "Influence of each site, with the cutoff and the highest flagged sites.",
        )
        yield plot.influence_map, "Where the flagged sites lie, with the most influential named."
    elif step == "bootstrap":
        yield (
            plot.bootstrap,
            "The replicates' estimates, with the fit's estimate and the intervals.",
        )
    elif step == "predict":
        yield plot.map, "The kriged prediction."
        yield (
            lambda ax: plot.map("pred_sd", sites=True, ax=ax),
            "Its standard deviation, and the sites.",
        )
    elif step == "zones":
        yield plot.zones, "The map in classes, with their areas."


def _options(ds: xr.Dataset) -> Table:
    rows = []
    for step in record.present(ds):
        options = record.require(ds, step)["options"]
        shown = {key: json.dumps(value, ensure_ascii=False) for key, value in options.items()}
        parts = [
            f"{key}={text if len(text) < _LONGEST_OPTION else '(in the archive)'}"
            for key, text in shown.items()
            if options[key] not in (None, [], {})
        ]
        rows.append([step, ", ".join(parts) or "no options"])
    return Table("Options and seeds", ["step", "options"], rows, stubs=2)


def _versions(ds: xr.Dataset) -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return (
        f"The results are from geoxr {ds.attrs['geoxr_version']}, in archive format "
        f"{ds.attrs['geoxr_format_version']}. This page is from {libraries} and Python "
        f"{platform.python_version()}."
    )
