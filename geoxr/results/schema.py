"""Checking a Dataset against the JSON Schemas of the campaign and of each step."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import as_campaign
from geoxr.results import record

_KINDS = dict.fromkeys("OUST", "text") | {"f": "float", "i": "integer", "u": "integer", "b": "flag"}


def validate(ds: xr.Dataset) -> None:
    """Check the campaign and every step's results against the schemas and against the data."""
    groups: dict[slices.Dims, list[str]] = {(): []}
    for step in STEPS:
        groups.setdefault(slices.dims_of(ds, step), []).append(step)
    for dims, steps in groups.items():
        for label in slices.labels(ds, dims):
            part = slices.at(ds, label)
            ran = [step for step in steps if record.read(part, step)]
            try:
                _validate(part, [step for step in ran if not slices.failure(part, step)])
            except GeoxrError as error:
                if not dims:
                    raise
                raise GeoxrError(slices.for_labels(label.phrase, error.notice)) from error


def _validate(ds: xr.Dataset, steps: list[str]) -> None:
    import jsonschema

    # Results are checked as they are. A plain Dataset is checked as a step would take it.
    campaign = as_campaign(ds)
    outline, faults = _outline(ds if steps else campaign), []
    for name in ("campaign", *steps):
        document = outline | {"record": record.read(ds, name)}
        # The campaign's schema also has what the records of all steps share.
        shared = {"properties": {"record": _schema("campaign")["properties"]["record"]}}
        schema = _schema(name) | {"allOf": [shared, *_schema(name).get("allOf", [])]}
        for error in jsonschema.Draft202012Validator(schema).iter_errors(document):
            place = ".".join(str(key) for key in error.absolute_path if key != "variables")
            faults.append(": ".join(filter(None, [f"- {name}", place, error.message[:200]])))
    if faults:
        raise refusal("results.off_format", faults="\n".join(faults[:20]))
    for step in steps:
        record.require(campaign, step)


def result_names() -> set[str]:
    """The names that some step gives to a variable or a dimension."""
    schemas = (_schema(step)["properties"]["variables"] for step in STEPS)
    labelled = (f"{step}_{part}" for step in STEPS for part in ("record", "failure"))
    return {"location", *labelled, *(name for schema in schemas for name in schema["properties"])}


def _outline(ds: xr.Dataset) -> dict[str, Any]:
    """What the schemas see of a Dataset: everything but its values."""

    def plain(attrs: dict[Any, Any]) -> dict[str, Any]:
        return {str(key): np.asarray(value).tolist() for key, value in attrs.items()}

    variables = {
        str(name): {
            "dims": list(variable.dims),
            # With no labels to go by, xarray stores an empty list of text as floats.
            "type": _KINDS.get(
                "O" if _has_no_labels(name, variable) else variable.dtype.kind, "other"
            ),
            "attrs": plain(variable.attrs),
        }
        for name, variable in ds.variables.items()
    }
    return {"attrs": plain(ds.attrs), "variables": variables}


def _has_no_labels(name: object, variable: xr.Variable) -> bool:
    # A response may have no thresholds, which are numbers all the same.
    labels = variable.dims == (name,) and name != "exceedance_threshold"
    return labels and variable.dtype.kind == "f" and not variable.size


@cache
def _schema(name: str) -> Any:
    package = Path(__file__).parents[1]
    # A wheel has the schemas inside the package, and a checkout has them beside it.
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    version = STEPS[name].since if name in STEPS else 1
    return json.loads((folder / f"v{version}" / f"{name}.json").read_text(encoding="utf-8"))
