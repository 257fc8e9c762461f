"""Adding a source's measurements to a campaign."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments
from geoxr.errors import GeoxrError, warn
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.codes import Use
from geoxr.intake.cells.spellings import warn_of_spellings
from geoxr.intake.cells.table import Table, absent
from geoxr.intake.long_table import WhereFound, named_columns
from geoxr.intake.same_labels import shared_numbers
from geoxr.io.coverage.sampling import sample
from geoxr.io.join.matching import by_label, usual_key
from geoxr.io.join.merging import merged
from geoxr.io.places.targets import has_coordinates
from geoxr.io.read_options import Options
from geoxr.io.source import open_source, title_of
from geoxr.text import counted, listing

_READING = ["x", "y", "sheet", "layer", "na_values", "decimal", "separator", "encoding", "names"]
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
    **options: Any,
) -> xr.Dataset:
    """Add the measurements of a table, a raster, dense points or polygons."""
    ds, title, crs = as_campaign(ds), title_of(source), options.pop("crs", None)
    if unknown := [name for name in options if name not in _READING]:
        known = ["on", "by", "columns", "radius", "crs", *_READING]
        raise GeoxrError(f"join has no option {unknown[0]}=. Choose from {listing(known)}.")
    radius = None if radius is None else arguments.number("radius", radius)
    keys = [*arguments.as_list(on), ds["site"].attrs.get("source_name")]
    reading = Options(**options, keys=[str(key) for key in keys if key is not None])
    reading.labels = arguments.as_list(by)
    with open_source(source, ds, reading, crs) as parts:
        if columns is not None and len(parts) > 1:
            raise GeoxrError(
                "The Dataset's variables differ in dimensions. Select from it instead."
            )
        found = []
        for part in parts:
            content, dims = part.content, part.by or by
            if isinstance(content, Table):
                content.keep_codes(keys, Use.KEY)
                content.keep_codes(reading.labels, Use.DIMENSION)
            if isinstance(content, Table) and _is_labelled(content, ds, on):
                if radius is not None:
                    raise GeoxrError("radius= does not apply to a join by label. Omit it or on=.")
                found.append(by_label(ds, content, on, dims, columns, title))
                continue
            if isinstance(content, xr.Dataset) and not isinstance(on, WhereFound | None):
                raise GeoxrError("A raster has no labels, and is joined by position. Omit on=.")
            x, y = ds["x"].to_numpy(), ds["y"].to_numpy()
            found.append(sample(content, ds, x, y, by=dims, columns=columns, radius=radius))
            _check_reach(ds, found[-1], title)
            if radius is None and isinstance(content, Table):
                _check_mixing(ds, content, found[-1], title)
    before = ds
    for new in found:
        ds = merged(ds, new, title)
    warn_of_spellings(ds, before)
    return ds


def _is_labelled(table: Table, ds: xr.Dataset, on: Any) -> bool:
    return bool(named_columns(table, on, "on")) or not has_coordinates(table, ds)


def _check_mixing(ds: xr.Dataset, table: Table, new: xr.Dataset, title: str) -> None:
    """Warn where the sites' own samples, which have their labels, were averaged by position."""
    counts = [v for v in new.data_vars.values() if "radius" in v.attrs and v.dtype.kind == "i"]
    if (key := usual_key(ds, table)) is None or not any((each > 1).any() for each in counts):
        return
    some = key.values[:: len(key.values) // _LOOKED_AT + 1]
    ours, theirs = shared_numbers(ds["site"].to_numpy(), some)
    if np.isin(theirs, ours).mean() > _OWN_SAMPLES:
        warn(
            f"The rows of {title} were averaged by position, which mixes neighbouring samples, but "
            f'they have the sites\' labels. To match those, pass on="{key.name}".'
        )


def _check_reach(ds: xr.Dataset, new: xr.Dataset, title: str) -> None:
    lost = np.ones(ds.sizes["site"], dtype=bool)
    radius = None
    for variable in new.data_vars.values():
        radius = variable.attrs.get("radius")
        # Counts are the only whole numbers that state a radius.
        if radius is None or variable.dtype.kind != "i":
            lost &= absent(variable.to_numpy()).reshape(-1, len(lost)).all(axis=0)
    where = "at" if radius is None else f"within radius={radius:g} of"
    if lost.all():
        raise GeoxrError(
            f"The source has no value {where} any site. Check that it is this field's, and that "
            "its CRS is right; crs= states another."
        )
    if lost.any():
        warn(
            f"In {title}, there is no value {where} {counted(lost.sum(), 'site')} of {len(lost):,} "
            f"({listing(ds['site'].to_numpy()[lost], 5)})."
        )
