"""The report: one HTML file that needs no network."""

import os
import platform
from importlib import metadata
from pathlib import Path

import numpy as np
import xarray as xr

from geoxr._version import __version__
from geoxr.intake.campaign import as_campaign
from geoxr.intake.crs import stated_crs
from geoxr.io.atomic import replacing
from geoxr.report.figures import figures
from geoxr.report.frames import with_replicates
from geoxr.report.summary import campaign_section, sections, template
from geoxr.results import record
from geoxr.text import Section, Table, counted

_LIBRARIES = ("xarray", "numpy", "scipy", "formulaic", "dask")
_LONGEST_OPTION = 400


def report(ds: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write one self-contained HTML page, with the findings first and a section for each step.

    The file appears whole or not at all. Returns its path.
    """
    ds = as_campaign(ds)
    with replacing(path, protect=[ds.encoding.get("source")]) as temporary:
        temporary.write_text(_page(with_replicates(ds)), encoding="utf-8", errors="replace")
    return Path(path)


def _page(ds: xr.Dataset) -> str:
    found, crs = sections(ds) or {"campaign": campaign_section(ds)}, stated_crs(ds)
    page: str = template("report.html").render(
        title=ds.attrs.get("title") or "Spatial analysis of a field",
        facts=[counted(ds.sizes["site"], "site"), crs and crs.name, ds.attrs.get("credit")],
        findings=_findings(found),
        sections=found,
        figures={step: figures(ds, step) for step in found},
        options=_options(ds),
        history=ds.attrs.get("history"),
        versions=_versions(ds),
    )
    return page


def _findings(found: dict[str, Section]) -> list[str]:
    """The model first, and last what its notes say of outliers, which a reader must not miss."""
    steps = sorted(found, key=lambda step: step != "fit")
    notes = found["fit"].notes if "fit" in found else []
    findings = [finding for step in steps for finding in found[step].findings]
    return findings + [note for note in notes if 'mixing="site"' in note]


def _options(ds: xr.Dataset) -> Table:
    rows = []
    for step in record.present(ds):
        options = record.require(ds, step)["options"]
        edges = options.get("bins", [])
        if len(edges) > 2 and np.array_equal(edges, np.linspace(0, edges[-1], len(edges))):
            options = options | {"bins": len(edges) - 1, "cutoff": edges[-1]}
        parts = [
            f"{key}={repr(value) if len(repr(value)) < _LONGEST_OPTION else '(in the archive)'}"
            for key, value in options.items()
            # For these two, None is not the default.
            if value not in (None, [], {}) or key in ("neighbors", "max_sites")
        ]
        rows.append([step, ", ".join(parts) or "no options"])
    return Table("Options and seeds", ["step", "options"], rows, [True, True])


def _versions(ds: xr.Dataset) -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return (
        f"The results are from geoxr {ds.attrs['geoxr_version']}, in archive format "
        f"{ds.attrs['geoxr_format_version']}. This page is from geoxr {__version__}, {libraries} "
        f"and Python {platform.python_version()}."
    )
