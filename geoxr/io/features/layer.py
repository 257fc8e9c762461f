"""A layer of features, whatever its file, and its table."""

import contextlib
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from geoxr.errors import refusal
from geoxr.intake.cells.headers import tidy
from geoxr.intake.cells.table import Column, Table, cell_text
from geoxr.intake.coordinates.crs import WGS84
from geoxr.intake.coordinates.geometries import areas_of, site_coordinates
from geoxr.intake.sources import plain_column
from geoxr.io.decoding import decode
from geoxr.io.files import damaged
from geoxr.io.read_options import Options

Feature = tuple[Any, dict[str, str]]


@dataclass
class Layer:
    """Shapely geometries, their attributes by name, and their CRS.

    `identifiers` are the features' own, or the name of the attribute that holds them.
    """

    geometries: NDArray[np.object_]
    fields: dict[str, NDArray[Any]]
    crs: str | None
    identifiers: Column | str | None = None

    def table(self, options: Options) -> Table:
        """A row for each feature, at its point or its polygon's centre."""
        rows = np.arange(1, len(self.geometries) + 1)
        if not rows.size:
            raise refusal("gis.no_features")
        columns: list[Column] = []
        for name, values in self.fields.items():
            if values.dtype.kind == "O":
                cells = [cell_text(value) for value in values]
                (column,) = options.parse([(tidy(name), cells)], rows, typed=True).columns
                # As numbers, the points 1.1 and 1.10 would be one.
                decimal = column.values.dtype.kind == "f" and (column.values % 1 > 0).any()
                if decimal and name == self.identifiers:
                    column = Column(column.header, np.array(cells, dtype=object))
                columns.append(column)
            else:
                columns.append(plain_column(tidy(name), options.blank_numbers(name, values)))
        own = self.identifiers
        if isinstance(own, str):
            own = next((column for column in columns if column.header == own), None)
        table = Table(columns, rows, identifiers=own)
        if all(shape is None for shape in self.geometries):
            return table
        if options.x is None or options.y is None or self._all_points():
            table.points, table.crs = site_coordinates(self.geometries), self.crs
            table.areas = areas_of(self.geometries)
        return table

    def _all_points(self) -> bool:
        return all(shape is None or shape.geom_type == "Point" for shape in self.geometries)


def records_by_field(records: list[dict[str, Any]]) -> dict[str, NDArray[Any]]:
    """Each attribute's values, with None for a feature that lacks it."""
    names = dict.fromkeys(name for record in records for name in record)
    return {n: np.fromiter((record.get(n) for record in records), dtype=object) for n in names}


def named_features(features: list[Feature], shape: str) -> Layer:
    """A layer in degrees, from a document that may mix the sites with the field's outline."""
    import shapely

    points, lines, areas = (
        [each for each in features if shapely.get_dimensions(each[0]) == d] for d in range(3)
    )
    if shape == "Point":
        # A pin or two among many plots marks a gate or a well.
        plots = _less_outline(areas)
        features = (plots if len(plots) > 2 * len(points) else points) or lines
    else:
        features = areas or lines or points
    geometries = np.fromiter((geometry for geometry, _ in features), dtype=object)
    fields = records_by_field([record for _, record in features])
    return Layer(geometries, {k: v for k, v in fields.items() if v.any()}, WGS84, "name")


def _less_outline(areas: list[Feature]) -> list[Feature]:
    """Polygons, less any that holds most of the others."""
    import shapely

    shapes = np.fromiter((geometry for geometry, _ in areas), dtype=object)
    holders = shapely.STRtree(shapely.centroid(shapes)).query(shapes, "contains")[0]
    held = np.bincount(holders, minlength=len(areas))
    return [each for each, n in zip(areas, held, strict=True) if n <= max(len(areas) / 2, 2)]


def parse_xml(data: bytes, kind: str, encoding: str | None) -> ElementTree.Element:
    """A document's root, with the namespaces, which vary by version, dropped from its tags."""
    if encoding is None:
        # Devices often state one encoding and write another.
        with contextlib.suppress(expat.ExpatError, ValueError, LookupError):
            return _parsed(data.lstrip())
    try:
        return _parsed(decode(data, encoding).lstrip())
    except expat.ExpatError as error:
        raise damaged(kind, error) from error


def _parsed(document: bytes | str) -> ElementTree.Element:
    # ElementTree's own parser refuses a prefix that is not declared, which Google Earth allows.
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attrs: builder.start(tag.rpartition(":")[2], attrs)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    parser.Parse(document, True)
    return builder.close()
