"""Features from GeoPackage, shapefile, GeoJSON, KML and GPX, with their CRS."""

import contextlib
import json
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.headers import fold
from geoxr.intake.cells.table import Column, cell_text
from geoxr.intake.coordinates.crs import WGS84
from geoxr.io.decoding import decode
from geoxr.io.extras import optional
from geoxr.io.features.dbf import misread_fields
from geoxr.io.features.gpx import read_gpx
from geoxr.io.features.kml import read_kml
from geoxr.io.features.layer import Layer, records_by_field
from geoxr.io.files import Kind, contents, damaged, require_size, zip_members
from geoxr.io.literal import literal
from geoxr.io.read_options import Options

_FAULTS = (RuntimeError, ValueError, LookupError, EOFError, zipfile.BadZipFile, zlib.error)


def read_layer(path: Path, kind: Kind, options: Options, *, shape: str) -> Layer:
    """The layer that the user named, or the only one whose features are of a `shape`."""
    if kind is Kind.GEOJSON:
        return _read_geojson(path, options)
    if kind in (Kind.KML, Kind.GPX):
        return (read_kml if kind is Kind.KML else read_gpx)(path, options, shape=shape)
    pyogrio = optional("pyogrio", notices.phrase("gis.reading"))
    import shapely

    try:
        with warnings.catch_warnings(), literal(path) as plain:
            # Heights and measures play no part in a planar model.
            warnings.filterwarnings("ignore", message="Measured .* geometry types")
            warnings.filterwarnings("ignore", message=".* non conformant file extension")
            # `misread_fields` reads such cells again.
            warnings.filterwarnings("ignore", message=".* parsed incompletely")
            layers = {
                name: (source, str(geometry))
                for source in _sources(path, plain)
                for name, geometry in pyogrio.list_layers(source)
                if geometry is not None or (shape == "Point" and name != "layer_styles")
            }
            # A shapefile's layer is named after the path that opened it.
            renamed = options.layer == path.stem and list(layers) == [plain.stem]
            wanted = None if renamed else options.layer
            name = _choose_layer(layers if wanted else _likely(layers, options), wanted, shape)
            key = pyogrio.read_info(layers[name][0], layer=name)["fid_column"]
            meta, numbers, shapes, fields = pyogrio.raw.read(
                layers[name][0],
                layer=name,
                encoding=options.encoding,
                force_2d=True,
                return_fids=True,
                datetime_as_string=True,
            )
            if table := _attribute_table(path, layers[name][0]):
                mended = misread_fields(table, numbers)
                fields = [mended.get(at, values) for at, values in enumerate(fields)]
        shapes = np.full(len(numbers), None) if shapes is None else shapes
        geometries = shapely.from_wkb(shapes, on_invalid="fix")
    except UnboundLocalError as error:
        # pyogrio fails in this way on a CRS whose text is not UTF-8.
        raise refusal("gis.unreadable_crs") from error
    except UnicodeError as error:
        raise refusal("gis.wrong_encoding") from error
    except (*_FAULTS, shapely.errors.ShapelyError) as error:
        raise damaged("gis", error) from error
    named = dict(zip(meta["fields"], fields, strict=True))
    if options.encoding is None:
        named = {_as_utf8(name): _texts_as_utf8(values) for name, values in named.items()}
    # A shapefile has no key: its features are numbered by their place in the file.
    return Layer(geometries, named, meta["crs"], Column(key, numbers, name=key) if key else None)


def _as_utf8(value: Any) -> Any:
    """Without its .cpg file, a shapefile's text is read as Latin-1, though most are UTF-8."""
    if isinstance(value, str) and not value.isascii():
        with contextlib.suppress(UnicodeError):
            return value.encode("latin-1").decode()
    return value


def _texts_as_utf8(values: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter(map(_as_utf8, values), dtype=object) if values.dtype.kind == "O" else values


def _likely(layers: dict[str, tuple[str, str]], options: Options) -> dict[str, tuple[str, str]]:
    """The layers with geometry, unless only tables without it have the labels to join on."""
    import pyogrio

    located = {name: layer for name, layer in layers.items() if layer[1] != "None"}
    if len(located) == len(layers) or not options.keys:
        return located or layers
    keyed = {
        name: layer
        for name, layer in layers.items()
        if fold(options.keys[0]) in map(fold, pyogrio.read_info(layer[0], layer=name)["fields"])
    }
    return keyed if keyed and not keyed.keys() & located.keys() else located or layers


def _choose_layer(layers: dict[str, tuple[str, str]], wanted: str | None, shape: str) -> str:
    if not layers:
        raise refusal("gis.no_layer")
    if wanted is not None:
        if wanted not in layers:
            raise refusal("gis.no_such_layer", layer=wanted, layers=layers)
        return wanted
    fitting = [name for name, (_, geometry) in layers.items() if shape in geometry] or list(layers)
    if len(fitting) > 1:
        raise refusal(
            "gis.several_layers", layers=fitting, first=fitting[0], selectable=shape == "Point"
        )
    return fitting[0]


def _sources(path: Path, plain: Path) -> list[str]:
    """What GDAL should open: the file itself, or each shapefile in a zip, by its `plain` path."""
    with path.open("rb") as file:
        start = file.read(100)
    if start.startswith(b"PK"):
        sizes = zip_members(path)
        members = [name for name in sizes if name.lower().endswith(".shp")]
        with zipfile.ZipFile(path) as archive:
            for name in members:
                _require_whole_shapefile(name, sizes, archive.open)
        return [f"/vsizip/{{{plain}}}/{name}" for name in members]
    if not start.startswith(b"SQLite"):
        parts = [path.with_suffix(suffix) for suffix in (".shx", ".SHX", ".dbf", ".DBF")]
        sizes = {part.name: part.stat().st_size for part in [path, *parts] if part.is_file()}
        _require_whole_shapefile(path.name, sizes, lambda name: path.with_name(name).open("rb"))
    return [str(plain)]


def _attribute_table(path: Path, source: str) -> bytes:
    """The .dbf file of one of a file's `_sources`, or nothing if that is no shapefile."""
    suffixes = (".dbf", ".DBF")
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"SQLite":
        return b""
    if not start.startswith(b"PK"):
        return next(filter(Path.is_file, map(path.with_suffix, suffixes))).read_bytes()
    stem = source.split("}/", 1)[1].rsplit(".", 1)[0]
    with zipfile.ZipFile(path) as archive:
        return archive.read(next(stem + s for s in suffixes if stem + s in archive.namelist()))


def _require_whole_shapefile(
    name: str, sizes: dict[str, int], opened: Callable[[str], IO[bytes]]
) -> None:
    """GDAL reads a shapefile that is cut short, or lacks its attributes, without complaint."""
    stem = name.rsplit(".", 1)[0]
    for suffix in (".shp", ".shx", ".dbf"):
        names = [name] if suffix == ".shp" else [stem + suffix, stem + suffix.upper()]
        part = next((each for each in names if each in sizes), None)
        if part is None:
            raise refusal("gis.missing_part", name=stem + suffix)
        require_size(sizes[part])
        with opened(part) as file:
            start = file.read(28).ljust(28, b"\0")
        if suffix == ".dbf":
            records, header, width = struct.unpack_from("<IHH", start, 4)
            stated = header + records * width
        else:
            stated = 2 * int.from_bytes(start[24:28], "big")
        if sizes[part] < stated:
            raise damaged("shapefile", notices.phrase("gis.short_part", suffix=suffix))


def _shape(geometry: dict[str, Any]) -> Any:
    """A GeoJSON geometry in the plane. A position may go on with a height, a time or more."""
    import shapely

    if geometry["type"] == "GeometryCollection":
        return shapely.GeometryCollection(list(map(_shape, geometry["geometries"])))
    return shapely.geometry.shape(geometry | {"coordinates": _planar(geometry["coordinates"])})


def _planar(nested: Any) -> Any:
    if nested and isinstance(nested[0], list):
        return [_planar(each) for each in nested]
    return nested and nested[:2]


def _read_geojson(path: Path, options: Options) -> Layer:
    # Read here rather than by GDAL, which follows a link to a CRS over the network.
    import shapely

    try:
        document = json.loads(decode(contents(path), options.encoding))
    except (ValueError, RecursionError) as error:
        raise damaged("geojson", error) from error
    try:
        if document["type"] == "FeatureCollection":
            features = document["features"]
        else:
            features = [document if document["type"] == "Feature" else {"geometry": document}]
        geometries = np.empty(len(features), dtype=object)
        geometries[:] = [
            _shape(each["geometry"]) if each.get("geometry") else None for each in features
        ]
        fields = records_by_field([each.get("properties") or {} for each in features])
        labels = [cell_text(each.get("id")) for each in features]
        stated = document.get("crs")
        crs = stated["properties"].get("name") if stated else WGS84
    except (
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        shapely.errors.ShapelyError,
    ) as error:
        raise refusal("gis.invalid_geojson", detail=repr(error)[:100]) from error
    if not any(labels):
        return Layer(geometries, fields, crs)
    whole = all(label.isdecimal() and len(label) < 19 for label in labels)
    values = np.array(list(map(int, labels))) if whole else np.array(labels, dtype=object)
    return Layer(geometries, fields, crs, Column("id", values, name="id"))
