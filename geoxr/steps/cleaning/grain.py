"""A log's grain: which column gives it, in what unit, and of which crop."""

from dataclasses import dataclass, replace

import numpy as np

from geoxr import notices
from geoxr.core.harvest.log import Log
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.harvest.columns import GRAINS, Column, needs_unit
from geoxr.intake.harvest.units import BY_VOLUME, CROPS, FLOWS, POUND, YIELDS, Crop, crop_named
from geoxr.notices import Notice
from geoxr.steps.cleaning import cells
from geoxr.steps.cleaning.geometry import Geometry
from geoxr.steps.cleaning.options import CleanOptions

_WET = ("flow", "wet_yield")
# No crop gives this many tonnes to the hectare, and none that is harvested so few kilograms.
_TONNES_OR_KILOS = 200
# A label on fewer of the readings than this share is a slip at the monitor.
RARE = 0.02


@dataclass(frozen=True)
class Grain:
    """The log with its grain, whose yields then are in `units`, at the `standard` moisture.

    `known` is whether `units` are those that were asked for, and not the log's own.
    """

    log: Log
    role: str
    column: Column
    units: str | None
    known: bool
    standard: float | None
    crop: Crop | None
    said: list[Notice]


def with_grain(geometry: Geometry, options: CleanOptions, inside: Flags) -> Grain:
    """By the first column that can be brought to the moisture and the units that are wanted."""
    found = [(role, each) for role in GRAINS for each in geometry.found.get(role, [])]
    stated = [(role, each) for role, each in found if each.unit]
    usual = [(role, _in_makers_unit(geometry, role, each)) for role, each in found if not each.unit]
    unknown = sorted(usual, key=lambda pair: pair[0] == "flow")
    errors = []
    for role, column in stated + [pair for pair in usual if pair[1].unit] or unknown:
        try:
            grain = _grain(geometry, options, inside, role, column)
        except GeoxrError as error:
            errors.append(error)
            continue
        if column.unit and (role, column) not in stated:
            grain.said.append(
                notices.note("clean.unit_usual", column=column.header, unit=column.unit)
            )
        return grain
    raise errors[0]


def _in_makers_unit(geometry: Geometry, role: str, column: Column) -> Column:
    """A maker's export is in US units throughout, or in metric ones, and its lengths say which."""
    lengths = {geometry.used[each].unit for each in ("distance", "swath") if each in geometry.used}
    values = cells.numbers(geometry.ds, column)
    if not (column.kind and lengths and (values > 0).any()):
        return column
    large = np.median(values[values > 0]) > _TONNES_OR_KILOS
    if lengths <= {"ft", "in"}:
        by_mass = "lb/s" if role == "flow" else "lb/ac" if large else None
        return replace(column, unit=BY_VOLUME if column.kind == "volume" else by_mass)
    if lengths <= {"m", "cm", "mm"} and role != "flow" and column.kind == "mass":
        return replace(column, unit="kg/ha" if large else "t/ha")
    return column


def _grain(
    geometry: Geometry, options: CleanOptions, inside: Flags, role: str, column: Column
) -> Grain:
    log, rows, said = geometry.log, geometry.rows, list[Notice]()
    values = cells.numbers(geometry.ds, column)
    if not (values > 0).any():
        raise refusal("clean.no_grain_logged", column=column.header)
    if not column.unit and (role == "flow" or options.units != "t/ha"):
        raise needs_unit(role, column)
    if role == "flow":
        if log.track is None or not log.timed:
            raise refusal("clean.flow_needs_path" if log.track is None else "clean.flow_needs_time")
        if geometry.metres is None:
            raise refusal("clean.flow_needs_crs")
        grain = rows.mean(values) * log.interval
    else:
        swaths = (
            cells.numbers(geometry.ds, geometry.used["swath"]) if "swath" in geometry.used else None
        )
        grain = rows.mean(values, swaths) * log.distance * log.swath
    moisture = _moisture(geometry)
    drying = role in _WET and options.moisture is not None
    standard = options.moisture if isinstance(options.moisture, float) else None
    if standard is not None and (role not in _WET or moisture is None):
        raise refusal(
            "clean.no_moisture" if role in _WET else "clean.not_wet", column=column.header
        )
    weighing = bool(column.unit) and (column.unit == BY_VOLUME) != (options.units == BY_VOLUME)
    needs_standard = drying and moisture is not None and standard is None
    crop = _crop(
        geometry,
        options,
        inside & log.down,
        "bushels" if weighing else "moisture" if needs_standard else None,
    )
    if needs_standard and crop:
        standard = crop.moisture
    if drying and moisture is None:
        said.append(notices.warning("clean.left_wet"))
    elif role not in _WET:
        said.append(notices.note("clean.as_logged", column=column.header))
    if column.unit is None:
        said.append(notices.warning("clean.own_units", role=role, column=column.header))
        units = geometry.ds[str(column.variable)].attrs.get("units")
    else:
        units, size = options.units, (FLOWS if role == "flow" else YIELDS)[column.unit].size
        grain = grain * size / YIELDS[units].size
        if weighing and crop and crop.pounds:
            grain *= (crop.pounds * POUND) ** (1 if column.unit == BY_VOLUME else -1)
    log = replace(log, grain=grain, moisture=moisture)
    return Grain(log, role, column, units, bool(column.unit), standard, crop, said)


def _moisture(geometry: Geometry) -> Floats | None:
    """In percent. A column that is mostly 0 or empty is of a monitor without a sensor."""
    values = geometry.column("moisture")
    if (
        values is None
        or ((values > 0) & (values < 100))[geometry.log.down].sum()
        < 0.1 * geometry.log.down.sum() + 1
    ):
        geometry.used.pop("moisture", None)
        return None
    return values * 100 if np.nanmax(values) <= 1 else values


def _crop(
    geometry: Geometry, options: CleanOptions, cutting: Flags, need: str | None
) -> Crop | None:
    """The crop that the user or the log names. `need` is what cannot be done without it."""
    texts = [options.crop] if options.crop else _logged_crops(geometry, cutting)
    crops = {crop_named(text) for text in texts}
    if len(crops) > 1:
        raise refusal("clean.two_crops", names=texts)
    crop = crops.pop() if crops else None
    if need and not (crop and (crop.pounds or need == "moisture")):
        known = [each.name for each in CROPS if each.pounds or need == "moisture"]
        raise refusal(
            "clean.bushels_need_crop" if need == "bushels" else "clean.moisture_needs_crop",
            name=texts[0] if texts else None,
            crops=known,
        )
    return crop


def _logged_crops(geometry: Geometry, cutting: Flags) -> list[str]:
    found = [common_labels(geometry, column, cutting) for column in geometry.found.get("crop", [])]
    found += [[str(named)]] if (named := geometry.ds.attrs.get("crop")) else []
    known = (texts for texts in found if any(map(crop_named, texts)))
    return next(known, found[-1] if found else [])


def common_labels(geometry: Geometry, column: Column, cutting: Flags) -> list[str]:
    """The texts of a column that more than a few of these readings have."""
    codes, texts = cells.labels(geometry.ds, column)
    counts = np.bincount(codes[geometry.rows.sites][cutting] + 1, minlength=len(texts) + 1)
    return [text for text, n in zip(texts, counts[1:], strict=True) if n > RARE * counts.sum()]
