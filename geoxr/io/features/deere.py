"""The units and crop that John Deere's Operations Center writes beside a shapefile."""

import contextlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

from geoxr.intake.cells.headers import fold
from geoxr.intake.cells.table import Table
from geoxr.intake.harvest.units import LENGTHS, SPEEDS, YIELDS, unit_named

_SUFFIX = "-Deere-Metadata.json"
_LARGEST = 1_000_000
# A shapefile cuts a column's name to so many letters.
_LETTERS = 10


def with_deere_metadata(table: Table, path: Path, layer: str | None) -> Table:
    """The table with the crop and the units that such a file states, if there is a sound one."""
    with contextlib.suppress(
        OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ):  # fmt: skip
        stated = _read(path, layer)
        units = {
            fold(each["Name"][:_LETTERS]): unit_named(
                each.get("Unit") or "", LENGTHS | SPEEDS | YIELDS
            )
            for each in stated.get("DataAttributes", [])
        }
        for column in table.columns:
            if unit := units.get(fold(column.header[:_LETTERS])):
                column.attrs = {"units": unit} | column.attrs
        if crop := stated.get("CropName"):
            table.attrs = {"crop": str(crop)} | table.attrs
    return table


def _read(path: Path, layer: str | None) -> Any:
    if path.suffix.lower() != ".zip":
        with path.with_name(path.stem + _SUFFIX).open("rb") as file:
            return json.loads(file.read(_LARGEST))
    with zipfile.ZipFile(path) as archive:
        (name,) = (each for each in archive.namelist() if each.endswith((layer or "") + _SUFFIX))
        with archive.open(name) as member:
            return json.loads(member.read(_LARGEST))
