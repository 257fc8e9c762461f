"""`export(path, "prescribe")`: which file each suffix stands for."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.cells.headers import fold
from geoxr.intake.coordinates.crs import WGS84, parse_crs, stated_crs
from geoxr.io.writing.gis import DRIVERS, RESERVED, write_geotiff, write_layer
from geoxr.io.writing.prescription.isoxml import write_task
from geoxr.io.writing.prescription.outlines import rate_polygons, single_parts, to_wgs84
from geoxr.io.writing.prescription.rasters import projected
from geoxr.io.writing.shapes import free_name
from geoxr.results.farm import label_in
from geoxr.results.prescription import Cells, RateMap, rate_maps

# A guess at what an older monitor loads. A map with a step and a width stays far below it.
_MANY_POLYGONS = 10_000
_LONGEST_FIELD = 10


def write(ds: xr.Dataset, path: Path, name: str) -> None:
    """Write the prescription to `path`. `name` is the file's, as the user gave it."""
    (cells, maps), crs = rate_maps(ds), stated_crs(ds)
    if crs is None:
        raise refusal("prescription.no_crs")
    if path.suffix == ".zip":
        source = ds.encoding.get("source")
        field = label_in(ds.attrs) or (Path(source).stem if source else name)
        write_task(path, cells, maps, crs, field)
    elif path.suffix in DRIVERS:
        _polygons(path, name, cells, maps, crs)
    else:
        raster = projected(cells, maps)
        (west, south), (width, height) = raster.corner, raster.size
        north = south + height * raster.rates.shape[1]
        bands = [(each.name, each.units) for each in maps]
        write_geotiff(path, raster.rates[:, ::-1], (width, 0, west, 0, -height, north), crs, bands)


def cell_table(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each cell that has a rate, and a column for each product."""
    maps = rate_maps(ds)[1]
    rows, columns = np.nonzero(np.logical_or.reduce([np.isfinite(each.rates) for each in maps]))
    x, y = (np.sort(ds[f"grid_{axis}"].to_numpy()) for axis in "xy")
    index = pd.MultiIndex.from_arrays([x[columns], y[rows]], names=["x", "y"])
    return pd.DataFrame({f"{m.name} ({m.units})": m.rates[rows, columns] for m in maps}, index)


def _polygons(path: Path, name: str, cells: Cells, maps: Sequence[RateMap], crs: Any) -> None:
    polygons, rates = rate_polygons(cells, maps)
    if path.suffix != ".gpkg":
        polygons, part = _cut_at_180(to_wgs84(polygons, crs))
        rates, crs = rates[:, part], parse_crs(WGS84)
    names: list[str] = []
    for each in maps:
        own = _short_name(each, names) if path.suffix == ".shp" else each.name
        names.append(free_name(own, [*names, *RESERVED] if path.suffix != ".shp" else names))
    if path.suffix == ".shp":
        if len(polygons) > _MANY_POLYGONS:
            warn(notices.warning("prescription.many_polygons", count=len(polygons)))
        pairs = [(each.name, own) for each, own in zip(maps, names, strict=True)]
        if changed := [pair for pair in pairs if fold(pair[0]) != fold(pair[1])]:
            each_name = [
                notices.phrase("prescription.renamed", product=a, column=b) for a, b in changed
            ]
            warn(notices.note("prescription.names_cut", names=each_name))
    write_layer(
        path, name, polygons, pd.DataFrame(dict(zip(names, rates, strict=True))), crs, "Polygon"
    )


def _cut_at_180(polygons: Any) -> tuple[Any, Any]:
    """Valid single polygons within ±180°, each with the index of the one that it is part of."""
    import shapely

    polygons, part = single_parts(polygons)
    west, _, east, _ = shapely.total_bounds(polygons)
    if west >= -180 and east <= 180:
        return polygons, part
    sides = [
        shapely.transform(
            shapely.intersection(polygons, shapely.box(turn - 180, -90, turn + 180, 90)),
            lambda points, turn=turn: points - (turn, 0),
        )
        for turn in (-360, 0, 360)
    ]
    polygons, side = single_parts(np.concatenate(sides))
    return polygons, np.tile(part, 3)[side]


def _short_name(own: RateMap, taken: list[str]) -> str:
    """At most ten ASCII characters, from a letter on. The product is cut to leave the label."""

    def plain(text: str) -> str:
        letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
        return re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")

    start, label = plain(own.product), plain("_".join(own.label.texts))[: _LONGEST_FIELD // 2]
    start = start if start[:1].isalpha() else f"r{start}" if start else "rate"
    endings = (f"_{label}" * bool(label) + str(count or "") for count in (0, *range(2, 10_000)))
    names = (start[: _LONGEST_FIELD - len(ending)].rstrip("_") + ending for ending in endings)
    return next(name for name in names if name.lower() not in map(str.lower, taken))
