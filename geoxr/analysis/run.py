"""One run, from its source and options to its results and files, for Python and the command."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from geoxr import datasets, notices
from geoxr.analysis.cluster import cluster
from geoxr.analysis.harvest import with_cleaning
from geoxr.analysis.opening import opened
from geoxr.analysis.options import given, settled
from geoxr.analysis.plan import Begin, Plan
from geoxr.errors import refusal
from geoxr.intake.storage.origins import expanded, files_among, inherit, inputs_of
from geoxr.notices.names import named
from geoxr.report.outputs import Outputs, outputs_in


def run(
    source: Any,
    options: Mapping[str, Any],
    history: str,
    begin: Begin = lambda waiting: None,
    conclude: Callable[[xr.Dataset, list[Path]], None] = lambda ds, written: None,
) -> xr.Dataset:
    """Analyze a source, and write the files if `options` name a folder.

    `history` is the call or the command as it was typed. `begin` hears of each long part.
    `conclude` gets the results and the files, and gets the results even if no file was written.
    """
    out, options = destination(given(options))
    ds = with_history(opened(source, options), history)
    plan = Plan(options := with_cleaning(ds, settled(ds, options)))
    inherit(ds, ds, files_among(options.values()))
    with outputs_for(out, plan, ds) as outputs:
        with cluster(options.get("scheduler")):
            ds = plan.run(ds, begin)
        # The files come first, so that a reader who quits the text early does not lose them.
        written: list[Path] = []
        try:
            written = outputs.write(ds, begin) if outputs else []
        finally:
            conclude(ds, written)
    return ds


def destination(options: dict[str, Any]) -> tuple[Path | None, dict[str, Any]]:
    """The folder that the options name, if any, and the rest of them."""
    rest = dict(options)
    out = rest.pop("out", None)
    if not isinstance(out, str | os.PathLike | None):
        raise refusal("analysis.bad_out", given=type(out).__name__)
    if rest.get("export") and out is None:
        raise refusal("analysis.export_needs_out")
    return None if out is None else expanded(out), rest


def outputs_for(
    out: Path | None, plan: Plan, ds: xr.Dataset, tags: Sequence[str] = ()
) -> contextlib.AbstractContextManager[Outputs | None]:
    """The folder, ready for the plan's files, and for those of the fields with these `tags`."""
    if out is None:
        return contextlib.nullcontext()
    steps, inputs = {*plan.steps, "report"} - plan.options["skip"], map(expanded, inputs_of(ds))
    export, points = bool(plan.options.get("export")), "at" in plan.options
    return outputs_in(out, steps, list(inputs), export=export, points=points, tags=tags)


def demonstration(name: str, options: Mapping[str, Any]) -> tuple[xr.Dataset, dict[str, Any]]:
    """A shipped survey, and the options with its own grid, boundary and seed as defaults."""
    if name == "prescription":
        return _prescription_demonstration(options)
    ds, own = datasets.load(name), dict[str, Any](seed=1)
    if name == "meuse" and not options.keys() & {"formula", "spacing", "at"}:
        own["at"] = datasets.load_grid(name)
    if name in ("meuse", "cook"):
        own["boundary"] = datasets.load_boundary(name)
    if name == "harvest":
        own["clean"] = True
    if name == "cook":
        # In these years one crop covered the farm, and the topsoil had just been sampled.
        ds = ds.sel(year=[1999, 2000])
    return ds, own | dict(options)


def _prescription_demonstration(options: Mapping[str, Any]) -> tuple[xr.Dataset, dict[str, Any]]:
    """The Cook farm's soil and first harvest, with two of the example rules."""
    ds = datasets.load("cook").sel(year=1999, drop=True)
    ds["yield"] = (ds["yield"] / 100).assign_attrs(ds["yield"].attrs, units="t/ha")
    rules = datasets.load_rules("two_way_table") | datasets.load_rules("harvest_removal")
    own = {"formula": "cbind(pH, carbon, yield) ~ 1", "boundary": datasets.load_boundary("cook")}
    own |= {"prescribe": rules, "width": 18, "seed": 1, "skip": "zones,bootstrap"}
    return ds, own | dict(options)


def with_history(ds: xr.Dataset, history: str) -> xr.Dataset:
    """Record the call, since no step's record holds the file's name or the reader's options."""
    attrs = {"history": "\n".join(filter(None, [str(ds.attrs.get("history", "")), history]))}
    if "title" not in ds.attrs and "source" in ds.encoding:
        file = Path(ds.encoding["source"]).name
        attrs |= named("title", notices.name("analysis.title", file=file))
    return ds.assign_attrs({k: v.encode(errors="replace").decode() for k, v in attrs.items()})
