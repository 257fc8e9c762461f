"""The report: one HTML file that needs no network."""

import base64
import hashlib
import os
import platform
import re
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr._version import __version__
from geoxr.broadcast.labels import slices
from geoxr.intake.campaign import as_campaign
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.intake.storage.conventions import TITLE
from geoxr.intake.storage.origins import inputs_of
from geoxr.io.writing.atomic import replacing
from geoxr.notices import Notice, Wording
from geoxr.notices.languages import speaking
from geoxr.notices.names import dimension, heading, name_in
from geoxr.report import advice
from geoxr.report.cases import Case, cases_of
from geoxr.report.explorer.content import Content
from geoxr.report.explorer.recheck import recheck_tables
from geoxr.report.figures import all_figures
from geoxr.report.findings import findings
from geoxr.report.first_page import FirstPage
from geoxr.report.links import linked
from geoxr.report.parts import Cell, Table
from geoxr.report.summary import campaign_section, sections, template
from geoxr.results import record
from geoxr.results.memory import remembering
from geoxr.results.replicates import with_replicates

_LIBRARIES = ("xarray", "numpy", "scipy", "formulaic", "dask")
_LONGEST_OPTION = 400
# More labels than this would leave each too coarse a map.
_MOST_MAPS = 100
# The files of the page's script, each of which uses only those before it.
_SCRIPTS = ("unpacking", "camera", "drawing", "reading", "gestures", "search", "explorer", "page")
# A line of the history that repeats an analysis. Those of earlier releases may lack their seed.
_SEEDED = re.compile(r"geoxr( analyze | demo |\.analyze\().*( --seed[ =]|, seed=)")


def report(ds: xr.Dataset, path: str | os.PathLike[str], *, language: str = "en") -> Path:
    """Write one self-contained HTML page, with the map and the findings first, then each step."""
    return report_in(ds, path, Wording(arguments.language(language)))


def report_in(ds: xr.Dataset, path: str | os.PathLike[str], wording: Wording) -> Path:
    """Write the report in a language, for Python or the command."""
    ds = as_campaign(ds)
    with replacing(path, protect=inputs_of(ds)) as temporary:
        ds = with_replicates(ds)
        with remembering(), speaking(wording.language):
            temporary.write_text(_page(ds, wording), encoding="utf-8", errors="replace")
    return Path(path)


def _page(ds: xr.Dataset, wording: Wording) -> str:
    found, crs = sections(ds) or {"campaign": campaign_section(ds)}, stated_crs(ds)
    cases = cases_of(ds)
    mapped = cases[:_MOST_MAPS]
    content = Content.of(mapped, len(cases), wording) if cases else None
    script, (history, command) = _script(), _history(ds)
    failures = advice.failures(ds)
    page: str = template("report.html", wording).render(
        title=_title(ds, cases),
        sites=notices.phrase("summary.sites", count=ds.sizes["site"]),
        crs=crs,
        credit=ds.attrs.get("credit"),
        findings=findings(ds, cases),
        pages=[FirstPage.of(case, failures) for case in mapped],
        rechecks=recheck_tables(mapped, content) if content else [],
        link=partial(linked, wording=wording, known=content.sites if content else ()),
        map=content,
        labels=_labels(mapped),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        sections=found,
        figures=all_figures(ds),
        options=_options(ds),
        history=history,
        command=command,
        versions=_versions(ds),
    )
    return page


def _script() -> str:
    folder = resources.files("geoxr.report").joinpath("templates/script")
    texts = (folder.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    return "\n".join(['"use strict";', *texts])


def _history(ds: xr.Dataset) -> tuple[str, str | None]:
    """The history, and apart from it a last line that repeats the analysis."""
    history = str(ds.attrs.get("history", ""))
    earlier, _, last = history.rpartition("\n")
    return (earlier, last) if _SEEDED.match(last) else (history, None)


def _title(ds: xr.Dataset, cases: list[Case]) -> Notice | str:
    if (own := name_in(ds.attrs, key="title")) == TITLE:
        return notices.phrase("page.untitled")
    if own:
        return own
    names = list(dict.fromkeys(case.own.name for case in cases))
    return notices.phrase("page.title" if names else "page.untitled", names=names)


def _labels(cases: list[Case]) -> dict[str, list[str]]:
    """The labels to choose from on each extra dimension."""
    dims = cases[0].label.values if cases else {}
    texts = zip(*(case.label.texts for case in cases), strict=True)
    return {dimension(dim): list(dict.fromkeys(own)) for dim, own in zip(dims, texts, strict=True)}


def _options(ds: xr.Dataset) -> Table:
    rows: list[list[Cell]] = []
    for step in record.present(ds):
        options = _common_options(ds, step)
        edges = options.get("bins", [])
        if (
            isinstance(edges, list)
            and len(edges) > 2
            and np.array_equal(edges, np.linspace(0, edges[-1], len(edges)))
        ):
            options = options | {"bins": len(edges) - 1, "cutoff": edges[-1]}
        parts = [
            f"{key}={repr(value) if len(repr(value)) < _LONGEST_OPTION else '(in the archive)'}"
            for key, value in options.items()
            # For these two, None is not the default.
            if value not in (None, [], {}) or key in ("neighbors", "max_sites")
        ]
        rows.append([step, ", ".join(parts) or notices.phrase("page.no_options")])
    return Table(
        notices.phrase("page.options"), [heading("step"), heading("options")], rows, [True, True]
    )


def _common_options(ds: xr.Dataset, step: str) -> dict[str, Any]:
    """A step's options. One that differs between labels has its values in their order."""
    own = [record.require(part, step)["options"] for _, part in slices.required(ds, step)]
    values = {key: [each.get(key) for each in own] for each in own for key in each}
    return {k: v[0] if v.count(v[0]) == len(v) else tuple(v) for k, v in values.items()}


def _versions(ds: xr.Dataset) -> Notice:
    return notices.note(
        "page.versions",
        made_by=ds.attrs["geoxr_version"],
        format=ds.attrs["geoxr_format_version"],
        version=__version__,
        libraries=[f"{name} {metadata.version(name)}" for name in _LIBRARIES],
        python=platform.python_version(),
    )
