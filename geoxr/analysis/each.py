"""A run in which each field has its own analysis, as one dask task."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from geoxr import notices
from geoxr.analysis.cluster import cluster
from geoxr.analysis.fields import farm_of, own_options
from geoxr.analysis.harvest import with_cleaning
from geoxr.analysis.opening import is_farm, opened
from geoxr.analysis.options import given, settled
from geoxr.analysis.plan import Begin, Plan
from geoxr.analysis.run import destination, outputs_for, with_history
from geoxr.broadcast.labels import slices
from geoxr.core.runtime import parallel, threads
from geoxr.errors import GeoxrError, held_warnings, refusal, warn
from geoxr.intake.storage.origins import expanded, files_among, inherit
from geoxr.io.farm import read_farm
from geoxr.notices import Notice
from geoxr.notices.languages import spoken
from geoxr.report.farm.files import Shown, Wanted, write_run
from geoxr.report.farm.totals import Totals, in_fields
from geoxr.results.farm import Farm, Field
from geoxr.steps.prescribing.rules import read_rules

# These have done their work before the fields part, and need not travel with them.
_OF_THE_FARM = ("each", "join", "scheduler")
Conclude = Callable[[Farm, list[Totals], list[Path]], None]


def run_each(
    source: Any,
    options: Mapping[str, Any],
    history: str,
    begin: Begin = lambda waiting: None,
    conclude: Conclude = lambda farm, totals, written: None,
) -> xr.DataTree:
    """As `run`, for each field. All take the one seed that `options` have."""
    out, options = destination(given(options))
    with _noted() as said:
        farm, options = _opened(source, options, history)
        inherit(farm.root, farm.root, files_among(options.values()))
        if "prescribe" in options:
            options["prescribe"] = {r.product: r.plain for r in read_rules(options["prescribe"])}
        owns = own_options(farm, {k: v for k, v in options.items() if k not in _OF_THE_FARM})
    own = [notice for notice in said if notice.code.startswith("farm.")]
    farm = replace(farm, said=own if "boundary" in options else [*farm.said, *own])
    items = list(zip(farm.fields, map(farm.title, farm.fields), owns, strict=True))
    page = out is not None and "report" not in options["skip"]
    wanted = Wanted(page, None if out is None else "export" in options, spoken())
    with outputs_for(out, Plan(options), farm.root, farm.tags) as outputs:
        begin(notices.phrase("farm.waiting"))
        with cluster(options.get("scheduler")):
            if parallel.on_cluster() and files_among(v for own in owns for v in own.values()):
                # A cluster's workers may lack the files, so they get only the steps' own tasks.
                done = [_analyzed(wanted, item) for item in items]
            else:
                done = parallel.spread("fields", _analyzed, wanted, items)
        farm = replace(farm, fields=[each.field for each in done])
        _require_some(farm)
        _tell(farm, done)
        shown, written = [each.shown for each in done], list[Path]()
        try:
            written = write_run(farm, shown, outputs.folder, begin) if outputs else []
        finally:
            conclude(farm, [each.totals for each in shown], written)
    return farm.tree()


@dataclass(frozen=True, eq=False)
class _Done:
    field: Field
    heard: list[Notice]
    shown: Shown


def _analyzed(wanted: Wanted, item: tuple[Field, str, dict[str, Any]]) -> _Done:
    field, title, options = item
    with held_warnings() as heard:
        try:
            ds = Plan(options).run(field.ds, lambda waiting: threads.checkpoint())
            field = replace(field, ds=ds, failure=None)
            return _Done(field, heard, Shown.of(wanted, (field, title)))
        except threads.Stopped:
            raise
        except GeoxrError as error:
            failure = error.notice
        except Exception as error:
            # Whatever one field meets, the others' hours of work are kept.
            failure = refusal("farm.unexpected", error=f"{type(error).__name__}: {error}").notice
    outline = getattr(options.get("boundary"), "wkt", field.outline)
    field = replace(field, failure=failure, outline=outline)
    return _Done(field, heard, Shown.of(wanted, (field, title)))


@contextmanager
def _noted() -> Iterator[list[Notice]]:
    """Gather the block's warnings, and still give them, even before an error."""
    said: list[Notice] = []
    try:
        with held_warnings() as said:
            yield said
    finally:
        for notice in dict.fromkeys(said):
            warn(notice)


def _opened(source: Any, options: dict[str, Any], history: str) -> tuple[Farm, dict[str, Any]]:
    """The fields, and the options as the steps take them."""
    if is_farm(source, options):
        farm = Farm.of(source if isinstance(source, xr.DataTree) else read_farm(expanded(source)))
        fields = [
            replace(each, ds=with_history(opened(each.ds, options), history))
            for each in farm.fields
        ]
        farm = replace(farm, fields=fields, root=with_history(farm.root, history))
        return farm, with_cleaning(fields[0].ds, settled(fields[0].ds, options))
    try:
        ds = opened(source, options)
    except GeoxrError:
        if "site" not in options:
            raise
        # The sites' labels may start again in each field, but must not repeat within one.
        farm, own = _parted(opened(source, {**options, "site": None}), options, history)
        if any("source_name" not in each.ds["site"].attrs for each in farm.fields):
            raise
        return farm, own
    return _parted(ds, options, history)


def _parted(ds: xr.Dataset, options: dict[str, Any], history: str) -> tuple[Farm, dict[str, Any]]:
    ds = with_history(ds, history)
    options = with_cleaning(ds, settled(ds, options))
    return farm_of(ds, options), options


def _require_some(farm: Farm) -> None:
    reasons = [each.failure for each in farm.fields]
    if None in reasons:
        return
    if len(set(map(str, reasons))) == 1:
        raise GeoxrError(reasons[0])
    raise refusal("farm.all_failed", name=farm.title(farm.fields[0]), cause=reasons[0])


def _tell(farm: Farm, done: list[_Done]) -> None:
    """Name each field that failed, and give each warning once with the fields that it is for."""
    for field in (each for each in farm.fields if each.failure):
        warn(notices.warning("farm.failed", name=farm.title(field), cause=field.failure))
    pairs = (
        (slices.Label({farm.column: at}, {farm.column: each.field.label}), notice)
        for at, each in enumerate(done)
        for notice in (*each.heard, *each.shown.heard)
    )
    for notice in slices.by_code(pairs, in_fields):
        warn(notice)
