"""Waypoints and tracks from GPX, as a handheld GPS saves them."""

from pathlib import Path
from xml.etree.ElementTree import Element

from geoxr.io.features.layer import Layer, named_features, parse_xml
from geoxr.io.files import contents, damaged
from geoxr.io.read_options import Options

_NAMES = {"ele": "elevation (m)", "cmt": "comment", "desc": "description"}
# How the device draws a point.
_DISPLAY = ("sym", "DisplayMode")


def read_gpx(path: Path, options: Options, *, shape: str) -> Layer:
    """Waypoints as sites, and tracks or routes as outlines. Each stands in for the other."""
    import shapely

    root = parse_xml(contents(path), "gpx", options.encoding)
    paths = [
        [fix for fix in each.iter() if fix.tag in ("trkpt", "rtept")]
        for each in root
        if each.tag in ("trk", "rte")
    ]
    try:
        lines = [shapely.LineString(list(map(_place, fixes))) for fixes in paths if len(fixes) > 1]
        if shape == "Polygon" and lines:
            return named_features([(line, {}) for line in lines], shape)
        fixes = root.findall("wpt") or [fix for each in paths for fix in each]
        return named_features([(shapely.Point(_place(fix)), _record(fix)) for fix in fixes], shape)
    except ValueError as error:
        raise damaged("gpx", error) from error


def _place(fix: Element) -> tuple[float, float]:
    return float(fix.get("lon", "")), float(fix.get("lat", ""))


def _record(fix: Element) -> dict[str, str]:
    leaves = (each for each in fix.iter() if each is not fix and not len(each))
    return {
        _NAMES.get(leaf.tag, leaf.tag): leaf.text or ""
        for leaf in leaves
        if leaf.tag not in _DISPLAY
    }
