"""Adding a source's measurements to a campaign."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.errors import refusal, warn
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.codes import Use
from geoxr.intake.cells.spellings import warn_of_spellings
from geoxr.intake.cells.table import Table, absent
from geoxr.intake.columns import is_measurement
from geoxr.intake.long_table import WhereFound, named_columns
from geoxr.intake.same_labels import shared_numbers
from geoxr.io.coverage.sampling import sample
from geoxr.io.join.applied import applied_rates, clear_of_changes, margins
from geoxr.io.join.matching import by_label, usual_key
from geoxr.io.join.merging import merged
from geoxr.io.places.targets import has_coordinates
from geoxr.io.read_options import Options
from geoxr.io.source import Part, open_source, title_of
from geoxr.notices import Notice

# Points are the sites' own samples if this share of so many of them have a site's label.
_OWN_SAMPLES, _LOOKED_AT = 0.8, 1000


def join(
    ds: xr.Dataset,
    source: Any,
    *,
    on: Any = None,
    by: Any = None,
    columns: Any = None,
    radius: float | None = None,
    margin: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Add the measurements of a table, a raster, dense points or polygons."""
    ds, title, crs = as_campaign(ds), title_of(source), options.pop("crs", None)
    radius = None if radius is None else arguments.number("radius", radius)
    margin = None if margin is None else margins(margin)
    keys = [*arguments.as_list(on), ds["site"].attrs.get("source_name")]
    reading = Options(**options, keys=[str(key) for key in keys if key is not None])
    reading.labels = arguments.as_list(by)
    with open_source(source, ds, reading, crs) as parts:
        found = []
        for part, chosen in _with_columns(parts, columns):
            content, dims = part.content, part.by or by
            if isinstance(content, Table):
                content.keep_codes(keys, Use.KEY)
                content.keep_codes(reading.labels, Use.DIMENSION)
            if isinstance(content, Table) and _is_labelled(content, ds, on):
                if radius is not None:
                    raise refusal("join.radius_with_labels")
                if margin is not None:
                    raise refusal("join.margin_with_labels")
                found.append(by_label(ds, content, on, dims, chosen, title))
                continue
            if isinstance(content, xr.Dataset) and not isinstance(on, WhereFound | None):
                raise refusal("join.labels_of_raster")
            if margin is not None:
                new = applied_rates(content, ds, (ds["x"], ds["y"]), dims, chosen, radius)
                _check_reach(ds, new, title, alone=True)
                found.append(clear_of_changes(content, ds, new, dims, chosen, margin))
                continue
            x, y = ds["x"].to_numpy(), ds["y"].to_numpy()
            found.append(sample(content, ds, x, y, by=dims, columns=chosen, radius=radius))
            _check_reach(ds, found[-1], title, alone=len(parts) == 1 or isinstance(content, Table))
            if radius is None and isinstance(content, Table):
                _check_mixing(ds, content, found[-1], title)
    before = ds
    for new in found:
        ds = merged(ds, new, title)
    warn_of_spellings(ds, before)
    return ds


def _with_columns(parts: list[Part], columns: Any) -> list[tuple[Part, Any]]:
    """The parts to join, each with those of the user's `columns` that it has."""
    if columns is None or len(parts) == 1:
        return [(part, columns) for part in parts]
    if isinstance(parts[0].content, Table):
        raise refusal("join.columns_of_mixed_dimensions")
    shares: dict[int, list[Any]] = {}
    for name in list(columns) if isinstance(columns, Mapping) else arguments.as_list(columns):
        # The first grid refuses a name that none has.
        at = next((at for at, part in enumerate(parts) if part.table.matching(name)), 0)
        shares.setdefault(at, []).append(name)
    return [
        (parts[at], {name: columns[name] for name in own} if isinstance(columns, Mapping) else own)
        for at, own in (shares or {0: []}).items()
    ]


def _is_labelled(table: Table, ds: xr.Dataset, on: Any) -> bool:
    return bool(named_columns(table, on, "on")) or not has_coordinates(table, ds)


def _check_mixing(ds: xr.Dataset, table: Table, new: xr.Dataset, title: str | Notice) -> None:
    """Warn where the sites' own samples, which have their labels, were averaged by position."""
    counts = [v for v in new.data_vars.values() if "radius" in v.attrs and v.dtype.kind == "i"]
    if (key := usual_key(ds, table)) is None or not any((each > 1).any() for each in counts):
        return
    some = key.values[:: len(key.values) // _LOOKED_AT + 1]
    ours, theirs = shared_numbers(ds["site"].to_numpy(), some)
    if np.isin(theirs, ours).mean() > _OWN_SAMPLES:
        warn(notices.warning("join.mixed_samples", source=title, column=key.name))


def _check_reach(ds: xr.Dataset, new: xr.Dataset, title: str | Notice, *, alone: bool) -> None:
    """Warn of the sites that get nothing. One of several grids may miss them all."""
    lost = np.ones(ds.sizes["site"], dtype=bool)
    radius = None
    for variable in filter(is_measurement, new.data_vars.values()):
        radius = variable.attrs.get("radius")
        # Counts are the only whole numbers that state a radius.
        if radius is None or variable.dtype.kind != "i":
            lost &= absent(variable.to_numpy()).reshape(-1, len(lost)).all(axis=0)
    if lost.all() and alone:
        raise refusal("join.reaches_no_site", radius=radius)
    if lost.any():
        sites = ds["site"].to_numpy()[lost]
        warn(
            notices.warning(
                "join.sites_without_value",
                source=title,
                radius=radius,
                sites=sites,
                total=len(lost),
            )
        )
