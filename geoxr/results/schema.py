"""Checking a Dataset against the JSON Schemas of the campaign and of each step."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.campaign import as_campaign
from geoxr.intake.format_version import FORMAT_VERSION
from geoxr.results import record

_KINDS = dict.fromkeys("OUST", "text") | {"f": "float", "i": "integer", "u": "integer", "b": "flag"}


def validate(ds: xr.Dataset) -> None:
    """Check the campaign and every step's results against the schemas and against the data.

    Raises a `GeoxrError` that names each variable at fault.

    Examples
    --------
    >>> import geoxr
    >>> geoxr.datasets.load("meuse").spatlm.fit().spatlm.validate()
    """
    import jsonschema

    # Results are checked as they are. A plain Dataset is checked as a step would take it.
    steps = [step for step in record.STEPS if record.read(ds, step)]
    campaign = as_campaign(ds)
    outline, faults = _outline(ds if steps else campaign), []
    for name in ("campaign", *steps):
        document = outline | {"record": record.read(ds, name)}
        for error in jsonschema.Draft202012Validator(_schema(name)).iter_errors(document):
            place = ".".join(str(key) for key in error.absolute_path if key != "variables")
            faults.append(f"{name}: {place}{': ' * bool(place)}{error.message[:200]}")
    if faults:
        raise GeoxrError(
            "The Dataset does not follow geoxr's format. Undo the edit, or run the step again.\n"
            + "\n".join(f"- {fault}" for fault in faults[:20])
        )
    for step in steps:
        record.require(campaign, step)


def result_names() -> set[str]:
    """The names that some step gives to a variable or a dimension."""
    schemas = (_schema(step)["properties"]["variables"] for step in record.STEPS)
    return {"location", *(name for schema in schemas for name in schema["properties"])}


def _outline(ds: xr.Dataset) -> dict[str, Any]:
    """What the schemas see of a Dataset: everything but its values."""

    def plain(attrs: dict[Any, Any]) -> dict[str, Any]:
        return {str(key): np.asarray(value).tolist() for key, value in attrs.items()}

    variables = {
        str(name): {
            "dims": list(variable.dims),
            "type": _KINDS.get(variable.dtype.kind, "other"),
            "attrs": plain(variable.attrs),
        }
        for name, variable in ds.variables.items()
    }
    return {"attrs": plain(ds.attrs), "variables": variables}


@cache
def _schema(name: str) -> Any:
    package = Path(__file__).parents[1]
    # A wheel has the schemas inside the package, and a checkout has them beside it.
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    return json.loads((folder / f"v{FORMAT_VERSION}" / f"{name}.json").read_text(encoding="utf-8"))
