"""Which column of a yield log holds what.

The headers are those of AgLeader's text and its SMS software, of John Deere's Operations Center,
and plain words. Each is also known as a shapefile cuts it to ten letters, and as R abbreviates it.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr.errors import GeoxrError, refusal
from geoxr.intake.cells.headers import fold, split_units
from geoxr.intake.columns import find_column, measurements
from geoxr.intake.harvest.units import FLOWS, LENGTHS, SPEEDS, TIMES, YIELDS, Unit, unit_named

# A maker's own headers, which say whether a column is of mass or of volume, but not its unit.
_MAKERS = {
    "flow": {"mass": "cr(o)?pflwm"},
    "wet_yield": {"mass": "yldma?ssw(et?)?|wetmass", "volume": "yldvo?lw(et?)?"},
    "dry_yield": {
        "mass": "yldma?ssd(ry?)?|vryieldmass?",
        "volume": "yldvo?ld(ry?)?|vryieldvol?",
    },
}
_YIELD = "(grain|crop)?(yield|yld)(mass|vol|volume)?|rend(imi?ento|ement)?|rinde|prod(utividade)?"
# For each role, its units and its headers once folded, the likeliest first.
_HEADERS: dict[str, tuple[dict[str, Unit], list[str]]] = {
    "flow": (FLOWS, ["(grain|mass|crop|wet)*(flow|flw)(rate)?|flu[xj]o"]),
    "wet_yield": (YIELDS, [f"wet({_YIELD})?|({_YIELD})wet"]),
    "dry_yield": (YIELDS, [f"dry({_YIELD})?|({_YIELD})dry"]),
    "yield": (YIELDS, [_YIELD]),
    "time": (TIMES, ["isotime|timestamp|datetime", "(gps|utc)(time?|seconds)", "time|hora"]),
    "interval": (TIMES, ["(log(ging)?)?interval|duration|durtn|cycles?|seconds"]),
    "distance": (LENGTHS, ["(travel)?(distance|dist)|dstnc|distancia"]),
    "swath": (LENGTHS, ["swa?th(wi?dth|w)?|(header|cut|cutting|working)?width|largura|ancho"]),
    "speed": (SPEEDS, ["(ground|gps|vehicle?)?(speed?|spd)|velocidade?|velocity"]),
    "moisture": ({}, ["(grain|crop|harvest)?(moist(ure?)?|mostr|h?umidade|humedad)(pct|percent)?"]),
    "header": ({}, ["header(stat(us|e)?|down|pos(ition)?)?", "area?co?u?nt"]),
    "pass": ({}, ["pass(nu?m(ber)?|no|id)?|pass?ada"]),
    "section": ({}, ["section(id)?"]),
    "machine": ({}, ["(machine|combine|harvester)(id|name)?|serial(n(umber|o))?|maquina"]),
    "field": ({}, ["field(name|id)?|talhao|lote"]),
    "crop": ({}, ["crop(name|type)?|graintype|commodity|cultura|cultivo", "product"]),
}
ROLES = tuple(_HEADERS)
GRAINS = ("flow", "wet_yield", "dry_yield", "yield")
# What only a machine logs. With two of these, a table of yields is a raw log.
_MACHINES = {"interval", "distance", "swath", "speed", "header"}
_CONSTANT = re.compile(r"(\d+(?:\.\d*)?)\s*\(?([a-zA-Z/]*)\)?")


@dataclass(frozen=True)
class Column:
    """A log's `variable` under its `header`, or else a `constant` for every reading.

    `unit` is None where the log does not state one that is known. `kind` is "mass" or "volume" for
    a maker's own header.
    """

    variable: str | None
    header: str
    unit: str | None = None
    kind: str | None = None
    constant: float = np.nan


def units_of(role: str) -> dict[str, Unit]:
    return _HEADERS[role][0]


def needs_unit(role: str, column: Column) -> GeoxrError:
    """The error that asks for a column's unit."""
    units = list(units_of(role))
    return refusal("clean.needs_unit", role=role, column=column.header, units=units)


def recognised(ds: xr.Dataset, named: Mapping[str, Any] | None = None) -> dict[str, list[Column]]:
    """The columns that could play each role, the likeliest first. `named` are the user's."""
    given = {role: _named(ds, role, value) for role, value in (named or {}).items()}
    taken = {column.variable for column in given.values() if column}
    names = [name for name in measurements(ds) if name not in taken]
    found = {role: list(_matching(ds, role, names)) for role in ROLES}
    if "mass" in names and found["distance"]:
        found["flow"].append(Column("mass", "mass"))
    if any(given.get(role) for role in GRAINS):
        found |= {role: [] for role in GRAINS}
    found |= {role: [column] if column else [] for role, column in given.items()}
    return {role: columns for role, columns in found.items() if columns}


def is_log(ds: xr.Dataset) -> bool:
    """Whether a campaign is a yield monitor's raw readings."""
    roles = recognised(ds).keys()
    return bool(roles & set(GRAINS)) and len(roles & _MACHINES) >= 2


def _matching(ds: xr.Dataset, role: str, names: list[str]) -> Iterator[Column]:
    units, patterns = _HEADERS[role]
    suffix = "|".join(unit.spellings for unit in units.values())
    for kind, pattern in [*_MAKERS.get(role, {}).items(), *((None, each) for each in patterns)]:
        for name in names:
            header = str(ds[name].attrs.get("source_name", name))
            # A variable that was derived from a column inherits its header.
            header = header if fold(name).startswith(fold(header)) else name
            stated = str(ds[name].attrs.get("units", ""))
            bare = split_units(header)[0] if fold(stated) not in ("wet", "dry") else header
            if match := re.fullmatch(f"(?:{pattern})(?P<unit>{suffix})?", fold(bare)):
                unit = unit_named(
                    stated if bare != header else stated or match["unit"] or "", units
                )
                # A unit that is stated but not known must not be taken for the maker's usual one.
                foreign = stated and not unit and fold(stated) not in ("wet", "dry")
                yield Column(name, header, unit, None if foreign else kind)


def _named(ds: xr.Dataset, role: str, value: Any) -> Column | None:
    """The user's word for a role: a column, perhaps with its unit, a constant, or None."""
    if value is None or value is False:
        return None
    text, units = str(value).strip(), units_of(role)
    try:
        name, stated = find_column(ds, text), None
    except GeoxrError:
        constant = _CONSTANT.fullmatch(text) if role in ("swath", "interval", "moisture") else None
        if constant and float(constant[1]) > 0:
            word = constant[2] or "s" * (role == "interval")
            unit = _unit(role, word) if units else None
            return Column(None, text, unit, constant=float(constant[1]))
        bare, stated = split_units(text)
        name = find_column(ds, bare)
    column = next(_matching(ds, role, [name]), None) or Column(
        name,
        str(ds[name].attrs.get("source_name", name)),
        unit_named(str(ds[name].attrs.get("units", "")), units),
    )
    return replace(column, unit=_unit(role, stated)) if stated and units else column


def _unit(role: str, text: str) -> str:
    if (unit := unit_named(text, units_of(role))) is None:
        raise refusal("clean.unknown_unit", role=role, units=list(units_of(role)))
    return unit
