"""Features from GeoPackage, shapefile and GeoJSON, with their CRS."""

import contextlib
import json
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoxr.errors import GeoxrError
from geoxr.intake.crs import WGS84
from geoxr.intake.headers import listing, tidy
from geoxr.intake.sources import plain_column, point_coordinates
from geoxr.intake.table import Column, Table, cell_text
from geoxr.io.decoding import decode
from geoxr.io.files import Kind, damaged, require_size, zip_members
from geoxr.io.read_options import Options

_FAULTS = (RuntimeError, ValueError, LookupError, EOFError, zipfile.BadZipFile, zlib.error)


@dataclass
class Layer:
    """Shapely geometries, their attributes by name, and their CRS."""

    geometries: NDArray[np.object_]
    fields: dict[str, NDArray[Any]]
    crs: str | None

    def points(self, options: Options) -> Table:
        """The layer as a table of points."""
        rows = np.arange(1, len(self.geometries) + 1)
        if not rows.size:
            raise GeoxrError("The layer has no features. Export it again with its points.")
        columns: list[Column] = []
        for name, values in self.fields.items():
            if values.dtype.kind == "O":
                cells = [cell_text(value) for value in values]
                columns += options.parse([(tidy(name), cells)], rows, typed=True).columns
            else:
                columns.append(plain_column(tidy(name), options.blank_numbers(name, values)))
        named = options.x is not None and options.y is not None
        points = None if named and not self._all_points() else point_coordinates(self.geometries)
        return Table(columns, rows, points=points, crs=None if points is None else self.crs)

    def _all_points(self) -> bool:
        return all(shape is None or shape.geom_type == "Point" for shape in self.geometries)


def read_layer(path: Path, kind: Kind, options: Options, *, shape: str) -> Layer:
    """The layer that the user named, or the only one whose features are of a `shape`."""
    if kind is Kind.GEOJSON:
        return _read_geojson(path, options)
    try:
        import pyogrio
    except ImportError as error:
        raise GeoxrError(
            'Reading GeoPackages and shapefiles needs the gis extra. Run pip install ".[gis]" in a '
            "clone of geoxr."
        ) from error
    import shapely

    try:
        with warnings.catch_warnings():
            # Heights and measures play no part in a planar model.
            warnings.filterwarnings("ignore", message="Measured .* geometry types")
            warnings.filterwarnings("ignore", message=".* non conformant file extension")
            layers = {
                name: (source, str(geometry))
                for source in _sources(path)
                for name, geometry in pyogrio.list_layers(source)
                if geometry is not None
            }
            name = _choose_layer(layers, options.layer, shape)
            meta, _, shapes, fields = pyogrio.raw.read(
                layers[name][0],
                layer=name,
                encoding=options.encoding,
                force_2d=True,
                datetime_as_string=True,
            )
        geometries = shapely.from_wkb(shapes, on_invalid="fix")
    except UnboundLocalError as error:
        # pyogrio fails in this way on a CRS whose text is not UTF-8.
        raise GeoxrError(
            "The file's CRS cannot be read. Export the layer again, or remove the shapefile's .prj "
            "file and pass crs=."
        ) from error
    except UnicodeError as error:
        raise GeoxrError(
            'The attributes are not in the encoding that the file states. Try encoding="cp1252".'
        ) from error
    except (*_FAULTS, shapely.errors.ShapelyError) as error:
        raise damaged("GIS file", error) from error
    named = dict(zip(meta["fields"], fields, strict=True))
    if options.encoding is None:
        named = {_as_utf8(name): _texts_as_utf8(values) for name, values in named.items()}
    return Layer(geometries, named, meta["crs"])


def _as_utf8(value: Any) -> Any:
    """Without its .cpg file, a shapefile's text is read as Latin-1, though most are UTF-8."""
    if isinstance(value, str) and not value.isascii():
        with contextlib.suppress(UnicodeError):
            return value.encode("latin-1").decode()
    return value


def _texts_as_utf8(values: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter(map(_as_utf8, values), dtype=object) if values.dtype.kind == "O" else values


def _choose_layer(layers: dict[str, tuple[str, str]], wanted: str | None, shape: str) -> str:
    if not layers:
        raise GeoxrError("The file holds no layer of points or polygons.")
    if wanted is not None:
        if wanted not in layers:
            raise GeoxrError(f'There is no layer="{wanted}". Give one of {listing(layers)}.')
        return wanted
    fitting = [name for name, (_, geometry) in layers.items() if shape in geometry] or list(layers)
    if len(fitting) > 1:
        remedy = (
            f'Choose one, as in layer="{fitting[0]}".'
            if shape == "Point"
            else "Save the one that you mean to a file of its own, or pass it as a GeoDataFrame."
        )
        raise GeoxrError(f"The file has several layers: {listing(fitting)}. {remedy}")
    return fitting[0]


def _sources(path: Path) -> list[str]:
    """What GDAL should open: the file itself, or each shapefile in a zip."""
    with path.open("rb") as file:
        start = file.read(100)
    if start.startswith(b"PK"):
        sizes = zip_members(path)
        members = [name for name in sizes if name.lower().endswith(".shp")]
        with zipfile.ZipFile(path) as archive:
            for name in members:
                with archive.open(name) as member:
                    _require_whole_shapefile(name, member.read(100), sizes)
        return [f"/vsizip/{{{path}}}/{name}" for name in members]
    if not start.startswith(b"SQLite"):
        parts = [path.with_suffix(suffix) for suffix in (".shx", ".SHX", ".dbf", ".DBF")]
        sizes = {part.name: part.stat().st_size for part in [path, *parts] if part.is_file()}
        _require_whole_shapefile(path.name, start, sizes)
    return [str(path)]


def _require_whole_shapefile(name: str, start: bytes, sizes: dict[str, int]) -> None:
    """GDAL reads a shapefile that is cut short, or lacks its attributes, without complaint."""
    if sizes[name] < 2 * int.from_bytes(start[24:28], "big"):
        raise damaged("shapefile", "it is shorter than its header says")
    stem = name.rsplit(".", 1)[0]
    for suffix in (".shx", ".dbf"):
        size = sizes.get(stem + suffix, sizes.get(stem + suffix.upper()))
        if size is None:
            raise GeoxrError(f"The shapefile lacks {stem}{suffix}. Keep all its files together.")
        require_size(size)


def _read_geojson(path: Path, options: Options) -> Layer:
    # Read here rather than by GDAL, which follows a link to a CRS over the network.
    import shapely

    try:
        document = json.loads(decode(path.read_bytes(), options.encoding))
    except (ValueError, RecursionError) as error:
        raise damaged("GeoJSON file", error) from error
    try:
        if document["type"] == "FeatureCollection":
            features = document["features"]
        else:
            features = [document if document["type"] == "Feature" else {"geometry": document}]
        geometries = np.empty(len(features), dtype=object)
        geometries[:] = [
            shapely.geometry.shape(each["geometry"]) if each.get("geometry") else None
            for each in features
        ]
        records = [each.get("properties") or {} for each in features]
        fields = {}
        for name in dict.fromkeys(name for record in records for name in record):
            fields[name] = np.fromiter((record.get(name) for record in records), dtype=object)
        stated = document.get("crs")
        crs = stated["properties"].get("name") if stated else WGS84
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        shapely.errors.ShapelyError,
    ) as error:
        raise GeoxrError(
            f"The file is JSON, but not valid GeoJSON ({error!r:.100}). Export it again as GeoJSON "
            "or CSV."
        ) from error
    return Layer(geometries, fields, crs)
