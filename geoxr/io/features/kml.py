"""Placemarks from KML and KMZ, as Google Earth and a GIS save them."""

import html
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from geoxr.errors import refusal
from geoxr.io.features.layer import Feature, Layer, named_features, parse_xml
from geoxr.io.files import damaged, zip_members
from geoxr.io.read_options import Options

# ArcGIS writes a feature's attributes as a table in its description.
_ATTRIBUTE = re.compile(
    r"<tr[^<>]*>\s*<t[dh][^<>]*>([^<>]+)</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>", re.IGNORECASE
)
_CAPTIONS = {"name", "description"}
# What Google Earth calls a polygon that was given no name.
_UNTITLED = re.compile("untitled polygon|polígono (sem|sin) título", re.IGNORECASE)


def read_kml(path: Path, options: Options, *, shape: str) -> Layer:
    """The placemarks of a `shape`, from the folder that `layer=` names or from all."""
    import shapely

    root = Element("kml")
    root.extend([parse_xml(data, "kml", options.encoding) for data in _documents(path)])
    marks = _in_folder(root, options.layer) if options.layer is not None else _less_fixes(root)
    try:
        features = [(_geometry(mark), _record(mark)) for mark in marks]
    except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
        raise damaged("kml", error) from error
    if options.keys is not None and (areas := _as_map(features)):
        return named_features(areas, "Polygon")
    return named_features(features, shape)


def _as_map(features: list[Feature]) -> list[Feature]:
    """The polygons of a file that is to be joined, unless they only outline its samples.

    Where each has a pin for its label, it takes from the pin what it does not say itself.
    """
    import shapely

    pins, areas = ([f for f in features if shapely.get_dimensions(f[0]) == d] for d in (0, 2))
    if not (pins and areas):
        return areas
    shapes = np.fromiter((shape for shape, _ in areas), dtype=object)
    inside = shapely.STRtree(shapes).query([pin for pin, _ in pins], "intersects").T
    holders = dict(sorted(inside.tolist(), key=lambda pair: -shapes[pair[1]].area))
    counts = Counter(holders.values())
    labels = {area: pins[pin][1] for pin, area in holders.items() if counts[area] == 1}
    if 2 * len(labels) >= len(pins) and 2 * len(labels) >= len(areas):
        return [
            (shape, record | labels.get(at, {}) | {k: v for k, v in record.items() if _says(v)})
            for at, (shape, record) in enumerate(areas)
        ]
    ours, theirs = (
        {key for _, record in each for key, value in record.items() if value} - _CAPTIONS
        for each in (areas, pins)
    )
    repeated = {record["name"] for _, record in pins} <= {record["name"] for _, record in areas}
    are_labels = theirs <= ours and (ours or repeated or len(pins) <= len(areas))
    return areas if are_labels else []


def _says(text: str) -> bool:
    return bool(text.strip()) and not _UNTITLED.fullmatch(text.strip())


def _documents(path: Path) -> list[bytes]:
    """The file, or a KMZ's main document. If that only links to the others, they come instead."""
    if not zipfile.is_zipfile(path):
        return [path.read_bytes()]
    names = [name for name in zip_members(path) if name.lower().endswith(".kml")]
    main = min(names, key=lambda name: (name != "doc.kml", name.count("/")))
    try:
        with zipfile.ZipFile(path) as archive:
            data = archive.read(main)
            links = b"NetworkLink" in data and b"Placemark" not in data
            return list(map(archive.read, names)) if links else [data]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise damaged("kmz", error) from error


def _in_folder(root: Element, layer: str) -> list[Element]:
    """The placemarks of every folder with this name."""
    folders = [each for each in root.iter() if each.tag in ("Folder", "Document")]
    names = [(each.findtext("name") or "").strip() for each in folders]
    if layer not in names:
        raise refusal("gis.no_such_layer", layer=layer, layers=dict.fromkeys(names))
    chosen = (each for each, name in zip(folders, names, strict=True) if name == layer)
    return list(dict.fromkeys(mark for each in chosen for mark in each.iter("Placemark")))


def _less_fixes(root: Element) -> list[Element]:
    """The placemarks. Beside waypoints, a track's fixes are left out, as they are from GPX.

    Google Earth imports those into a folder "Points" next to the track.
    """
    fixes = {
        mark
        for parent in root.iter("Folder")
        if any(parent.find(f"Placemark//{tag}") is not None for tag in ("LineString", "Track"))
        for folder in parent.findall("Folder[name='Points']")
        for mark in folder.iter("Placemark")
    }
    marks = list(root.iter("Placemark"))
    others = [mark for mark in marks if mark not in fixes]
    return others if any(mark.find("Point") is not None for mark in others) else marks


def _geometry(mark: Element) -> Any:
    """Google Earth pairs an outline with a point for its label, so only the fullest parts count."""
    import shapely

    for parts, several in [
        ([_polygon(each) for each in mark.iter("Polygon")], shapely.MultiPolygon),
        ([shapely.LineString(v) for v in _lines(mark) if len(v) > 1], shapely.MultiLineString),
        (
            [shapely.Point(v[0]) for each in mark.iter("Point") if (v := _vertices(each))],
            shapely.MultiPoint,
        ),
    ]:
        if parts:
            return parts[0] if len(parts) == 1 else several(parts)
    return None


def _polygon(element: Element) -> Any:
    import shapely

    outer = element.findall("outerBoundaryIs/LinearRing")[0]
    holes = element.findall("innerBoundaryIs/LinearRing")
    return shapely.Polygon(_vertices(outer), [_vertices(hole) for hole in holes])


def _lines(mark: Element) -> Iterator[list[tuple[float, float]]]:
    for element in mark.iter():
        if element.tag in ("LineString", "LinearRing"):
            yield _vertices(element)
        elif element.tag == "Track":
            fixes = [(fix.text or "").split() for fix in element.iter("coord")]
            yield [(float(fix[0]), float(fix[1])) for fix in fixes if fix]


def _vertices(element: Element) -> list[tuple[float, float]]:
    text = ",".join(part.strip() for part in (element.findtext("coordinates") or "").split(","))
    return [(float(fix[0]), float(fix[1])) for fix in (each.split(",") for each in text.split())]


def _record(mark: Element) -> dict[str, str]:
    record = {"name": mark.findtext("name") or ""}
    description = mark.findtext("description") or ""
    if attributes := _ATTRIBUTE.findall(description):
        record |= {html.unescape(key): html.unescape(value) for key, value in attributes}
    elif description.strip():
        record["description"] = description
    record |= {each.get("name", ""): each.findtext("value") or "" for each in mark.iter("Data")}
    return record | {each.get("name", ""): each.text or "" for each in mark.iter("SimpleData")}
