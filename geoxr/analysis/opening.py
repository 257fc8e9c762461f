"""The campaign that an analysis's options describe: its source, read and joined to the others."""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from geoxr import arguments
from geoxr.analysis.options import given, several
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import campaign, from_table
from geoxr.intake.long_table import WhereFound, dimension_name
from geoxr.intake.sources import to_table
from geoxr.intake.storage.origins import expanded
from geoxr.io.farm import fields_in, one_field
from geoxr.io.open import open_campaign, with_options
from geoxr.io.read_options import Options
from geoxr.notices import Wording

_OF_A_FILE = ("sheet", "layer", "decimal", "separator", "encoding", "names")
# These hold for the joined sources too.
_OF_CELLS = ("na_values", "detection_limit")
READING = ("x", "y", "crs", "site", *_OF_CELLS, *_OF_A_FILE)
# The options of `join` that a source may carry, and which the main file's do not stand for.
_OWN: tuple[str, ...] = ("sheet", "layer", "x", "y", "crs", "decimal", "separator", "encoding")
_OWN = (*_OWN, "radius", "margin", "columns")


def opened(source: Any, options: Mapping[str, Any]) -> xr.Dataset:
    """The campaign with its joins. Of several sources, each takes the columns that it has."""
    options = given(options)
    joins = _joins(options.get("join", []))
    labels, dims = (arguments.as_list(options.get(name, [])) for name in ("on", "by"))
    if labels and not joins:
        raise refusal("analysis.on_without_join")
    by = WhereFound(dims) if dims and joins else dims or None
    on = WhereFound(labels) if len(joins) > 1 else labels or None
    ds = _read(source, by, {name: options[name] for name in READING if name in options})
    codes = {name: options[name] for name in _OF_CELLS if name in options}
    for other, own in joins:
        try:
            ds = ds.spatlm.join(other, **{"on": on, "by": by} | codes | own)
        except GeoxrError as error:
            if not (named := [name for name in Wording().options(error.notice) if name in _OWN]):
                raise
            path = other if isinstance(other, Path) else None
            raise refusal(
                "analysis.join_needs_option", cause=error.notice, path=path, option=named[0]
            ) from error
    if lost := [name for name in dims if dimension_name(name) not in ds.dims]:
        raise refusal("analysis.by_not_found", name=lost[0])
    return ds


def has_fields(source: Any, options: Mapping[str, Any]) -> bool:
    """Whether each field is to have an analysis of its own."""
    return options.get("each") is not None or is_farm(source, options)


def is_farm(source: Any, options: Mapping[str, Any]) -> bool:
    """Whether the source is an earlier analysis of many fields, of which none was chosen."""
    if isinstance(source, str | os.PathLike):
        return options.get("layer") is None and bool(fields_in(expanded(source)))
    return isinstance(source, xr.DataTree)


def _read(source: Any, by: Any, reading: dict[str, Any]) -> xr.Dataset:
    if isinstance(source, str | os.PathLike):
        return one_field(open_campaign(source, by=by, **reading))
    if idle := [name for name in _OF_A_FILE if name in reading]:
        raise refusal("analysis.needs_a_file", option=idle[0])
    codes = Options(**{name: reading.pop(name) for name in _OF_CELLS if name in reading})
    if isinstance(source, xr.Dataset):
        return with_options(campaign(source, by=by, **reading), codes)
    for column in (table := to_table(source)).columns:
        codes.apply(column)
    return from_table(table, by=by, **reading)


def _joins(value: Any) -> list[tuple[Any, dict[str, Any]]]:
    """Each source to join, with its own options."""
    joins = []
    for item in [value] if _is_pair(value) else several(value):
        source, own = item if _is_pair(item) else (item, {})
        if isinstance(source, str | os.PathLike):
            source, typed = _with_settings(Path(source))
            own = typed | dict(own)
        if unknown := [name for name in own if name not in ("on", *_OWN)]:
            raise refusal("analysis.no_such_join_option", name=unknown[0], known=["on", *_OWN])
        joins.append((source, dict(own)))
    return joins


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], Mapping)


def _with_settings(name: Path) -> tuple[Path, dict[str, Any]]:
    """The path and the options in a name such as ``lab.xlsx::sheet=Results``."""
    if os.path.lexists(name):
        return name, {}
    path, *settings = re.split(r"::(?=\w+=)", str(name))
    own: dict[str, Any] = dict(setting.split("=", 1) for setting in settings)
    with contextlib.suppress(KeyError, ValueError):
        own["radius"] = float(own["radius"])
    with contextlib.suppress(KeyError, ValueError):
        own["margin"] = list(map(float, own["margin"].split(",")))
    return Path(path), own
