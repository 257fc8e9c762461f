"""An ISO 11783-10 task: TASKDATA.XML and a grid of type 2, in a zip archive.

It follows the standard's published schema of version 4.3, and has not been tried on a terminal.
"""

import itertools
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from geoxr._version import __version__
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.cells.conversion import conversion
from geoxr.intake.cells.headers import fold
from geoxr.io.writing.prescription.outlines import field_outline, to_wgs84
from geoxr.io.writing.prescription.rasters import Raster, in_degrees
from geoxr.results.prescription import Cells, RateMap
from geoxr.results.rate_units import RateUnits

# The data dictionary's setpoints for an area, each with its integer for one unit to the hectare:
# mg/m² for a kilogram, 0.01 mm³/m² for a litre, and 0.001/m² for a piece.
_MASS, _VOLUME, _COUNT = ("0006", 100.0), ("0001", 10_000.0), ("000B", 0.1)
_US_GALLON = 3.785411784
_PIECES = re.compile(r"(k|1000)?(seed|sd|plant|kernel|semente|semilla|planta|count)s?")
# The treatment zones. The grid's cells follow the template's products, in order.
_TEMPLATE, _DEFAULT, _POSITION_LOST, _OUT_OF_FIELD = 1, 2, 3, 4
_LONGEST_NAME = 32


@dataclass(frozen=True)
class _Setpoint:
    """A product's entry in the data dictionary, and the file's integer for one unit of its rate."""

    ddi: str
    factor: float

    @classmethod
    def of(cls, own: RateMap) -> Self:
        per = RateUnits.of(own.units)
        assert per is not None
        if step := conversion(per.amount, "kg"):
            (ddi, factor), size = _MASS, step[0]
        elif step := conversion(per.amount, "l"):
            (ddi, factor), size = _VOLUME, step[0]
        elif per.amount.lower() in ("gal", "gallon", "gallons"):
            (ddi, factor), size = _VOLUME, _US_GALLON
        elif pieces := _PIECES.fullmatch(fold(per.amount)):
            (ddi, factor), size = _COUNT, 1000 if pieces[1] else 1
        else:
            raise refusal("prescription.task_units", product=own.product, units=own.units)
        setpoint = cls(ddi, factor * size / per.hectares)
        rates = own.rates[np.isfinite(own.rates)]
        whole = np.rint(rates * setpoint.factor)
        lost = abs(whole.sum() / setpoint.factor - rates.sum()) > 0.002 * rates.sum()
        if lost or whole.max() >= 2**31:
            rate = (float(rates.max()), own.units)
            raise refusal(
                "prescription.task_range", product=own.product, rate=rate, small=bool(lost)
            )
        return setpoint

    def whole(self, rates: Floats | float) -> Any:
        return np.rint(np.nan_to_num(rates) * self.factor).astype("<i4")


def write_task(path: Path, cells: Cells, maps: Sequence[RateMap], crs: Any, field: str) -> None:
    """One field with its boundary, the products, and a planned task for each season."""
    import pyproj
    import shapely

    setpoints = {each: _Setpoint.of(each) for each in maps}
    outline = shapely.orient_polygons(to_wgs84(field_outline(cells, maps), crs))
    if not -180 <= outline.bounds[0] < outline.bounds[2] <= 180:
        raise refusal("prescription.task_across_180")
    root = Element(
        "ISO11783_TaskData",
        VersionMajor="4",
        VersionMinor="3",
        ManagementSoftwareManufacturer="geoxr",
        ManagementSoftwareVersion=__version__[:_LONGEST_NAME],
        DataTransferOrigin="1",
    )
    SubElement(root, "CTR", A="CTR1", B=_name(field))
    SubElement(root, "FRM", A="FRM1", B=_name(field), I="CTR1")
    area = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0])
    square_metres = str(min(round(area), 2**32 - 2))
    part = SubElement(root, "PFD", A="PFD1", C=_name(field), D=square_metres, E="CTR1", F="FRM1")
    _add_boundary(part, outline)
    numbers: dict[str, int] = {}
    for each in (each for each in maps if each.product not in numbers):
        number = numbers[each.product] = len(numbers) + 1
        SubElement(root, "PDT", A=f"PDT{number}", B=_name(each.product))
        scale = 1 / setpoints[each].factor
        places = int(np.clip(3 - np.log10(max(np.nanmax(each.rates), 1e-3)), 0, 7))
        shown = {"C": _decimal(scale, 15), "D": str(places), "E": _name(each.units)}
        SubElement(root, "VPN", {"A": f"VPN{number}", "B": "0"} | shown)
    files = {}
    for number, (_, group) in enumerate(itertools.groupby(maps, lambda each: each.label), 1):
        own, name = list(group), f"GRD{number:05}"
        raster = in_degrees(cells, own, outline, crs)
        layers = [
            setpoints[each].whole(rates) for each, rates in zip(own, raster.rates, strict=True)
        ]
        files[f"{name}.BIN"] = data = np.stack(layers, axis=-1).tobytes()
        task = _add_task(
            root, number, [(each, setpoints[each], numbers[each.product]) for each in own]
        )
        _add_grid(task, raster, name, len(data))
    ElementTree.indent(root)
    files["TASKDATA.XML"] = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in reversed(files.items()):
            # An entry made thus has a fixed date, so that equal rates give equal files.
            entry = zipfile.ZipInfo(f"TASKDATA/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED, 1)


def _add_boundary(part: Element, outline: Any) -> None:
    import shapely

    for polygon in shapely.get_parts(outline):
        element = SubElement(part, "PLN", A="1")
        for at, ring in enumerate(shapely.get_rings(polygon)):
            line = SubElement(element, "LSG", A="2" if at else "1")
            for east, north in shapely.get_coordinates(ring).tolist():
                SubElement(line, "PNT", A="2", C=_decimal(north), D=_decimal(east))


def _add_task(
    root: Element, number: int, products: list[tuple[RateMap, _Setpoint, int]]
) -> Element:
    """Without a position the machine applies the mean rate, and outside the field nothing."""
    name = " ".join([*products[0][0].label.texts, ", ".join(each.product for each, *_ in products)])
    zones = {"H": str(_DEFAULT), "I": str(_POSITION_LOST), "J": str(_OUT_OF_FIELD)}
    links = {"A": f"TSK{number}", "B": _name(name), "C": "CTR1", "D": "FRM1", "E": "PFD1", "G": "1"}
    task = SubElement(root, "TSK", links | zones)
    for code in (_TEMPLATE, _DEFAULT, _POSITION_LOST, _OUT_OF_FIELD):
        zone = SubElement(task, "TZN", A=str(code))
        for own, setpoint, product in products:
            rate = str(setpoint.whole(own.mean if code in (_DEFAULT, _POSITION_LOST) else 0))
            SubElement(zone, "PDV", A=setpoint.ddi, B=rate, C=f"PDT{product}", E=f"VPN{product}")
    return task


def _add_grid(task: Element, raster: Raster, name: str, length: int) -> None:
    (west, south), (width, height), (_, rows, columns) = (
        raster.corner,
        raster.size,
        raster.rates.shape,
    )
    values = [
        *map(_decimal, (south, west, height, width)),
        columns,
        rows,
        name,
        length,
        2,
        _TEMPLATE,
    ]
    SubElement(task, "GRD", dict(zip("ABCDEFGHIJ", map(str, values), strict=True)))


def _decimal(value: float, places: int = 9) -> str:
    return np.format_float_positional(value, places, trim="-")


def _name(text: str) -> str:
    return "".join(filter(str.isprintable, text))[:_LONGEST_NAME].strip()
