"""A run of `analyze` or `demo`, from its options to its files."""

import shlex
from pathlib import Path
from typing import Any

import click
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.cli import terminal
from geoxr.cli.cluster import cluster
from geoxr.cli.request import analysis_of, joined_file
from geoxr.intake.storage.origins import expanded
from geoxr.report.findings import findings
from geoxr.report.outputs import outputs_in
from geoxr.results import record
from geoxr.text import counted, joined


def run(ds: xr.Dataset, options: dict[str, Any]) -> None:
    """Analyze a campaign, write the files, and print what was found."""
    analysis, screen = analysis_of(ds, options), terminal.current()
    sources = [ds.encoding.get("source"), options["at"], options["boundary"], options["average"]]
    sources += [*(joined_file(each)[0] for each in options.get("join", ())), *options["covariate"]]
    inputs = [expanded(each) for each in sources if isinstance(each, str | Path)]
    asked = (s for s, step in STEPS.items() if step.stage != "decision" or s in analysis.decisions)
    steps = {*asked, "report"} - set(analysis.skip)

    def begin(step: str) -> None:
        screen.holding = True
        screen.progress.begin(step)

    out, points = expanded(options["out"]), options["at"] is not None
    with outputs_in(out, steps, inputs, export=options["export"], points=points) as outputs:
        with cluster(options["scheduler"]):
            ds = analysis.run(_with_history(ds), screen.say, begin)
        # The files come first, so that a reader who quits the text early does not lose them. If
        # they cannot be written, the findings still show.
        written: list[Path] = []
        try:
            written = outputs.write(ds, screen.say, begin)
        finally:
            _conclude(ds, written)


def _conclude(ds: xr.Dataset, written: list[Path]) -> None:
    screen, found = terminal.current(), findings(ds)
    if not screen.brief:
        screen.progress.close()
        click.echo(ds.spatlm.summary() + "\n")
    screen.forget(_recorded_warnings(ds))
    screen.conclude(_title(ds), found, [f"Wrote {path}" for path in written])


def _title(ds: xr.Dataset) -> str:
    fits = [record.require(part, "fit") for _, part in slices.required(ds, "fit")]
    formulas = list(dict.fromkeys(fit["options"]["formula"] for fit in fits))
    sites = ds["fit_used"].any([dim for dim in ds["fit_used"].dims if dim != "site"]).sum()
    return f"Findings for {joined(formulas, 2)}, from {counted(sites, 'site')}"


def _recorded_warnings(ds: xr.Dataset) -> set[str]:
    """The warnings that the findings have weighed, and that the report lists."""
    failures = {reason for step in ("fit", "predict") for _, reason in slices.failures(ds, step)}
    return failures | {
        warning
        for step in record.present(ds)
        for _, part in slices.required(ds, step)
        for warning in record.require(part, step)["warnings"]
    }


def _with_history(ds: xr.Dataset) -> xr.Dataset:
    """Record the command, since no step's record holds the file's name or the reader's options."""
    command = shlex.join(["geoxr", *click.get_current_context().meta["geoxr.arguments"]])
    attrs = {"history": "\n".join(filter(None, [str(ds.attrs.get("history", "")), command]))}
    if "title" not in ds.attrs and "source" in ds.encoding:
        attrs["title"] = f"Spatial analysis of {Path(ds.encoding['source']).name}"
    return ds.assign_attrs({k: v.encode(errors="replace").decode() for k, v in attrs.items()})
