"""What the options ask for: the campaign, and its analysis."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any

import xarray as xr

import geoxr
from geoxr.errors import GeoxrError
from geoxr.intake.long_table import WhereFound, dimension_name
from geoxr.io.files import kind_of, reading
from geoxr.io.source import CodedFile
from geoxr.report.command_words import FITTING, READING
from geoxr.text import listing
from geoxr.workflow import STEPS, Analysis

_ALIASES = {"tests": "anova lr_test", "cross_validation": "cross_validate", "kriging": "predict"}

_WIDER = {
    "kappa": "or a number",
    "anisotropy": "none, or an angle and a ratio such as 45,0.5",
    "boxcox": "or a power",
}


# The options of `join` that a file may carry, and which the main file's do not stand for.
_OWN = "sheet layer x y crs decimal separator encoding radius"
_JOINING = re.compile(rf"\b({_OWN.replace(' ', '|')})=")


def joined_file(given: Path) -> tuple[Path, dict[str, Any]]:
    """The path and the options in a value of --join, such as ``lab.xlsx::sheet=Results``."""
    if os.path.lexists(given):
        return given, {}
    path, *settings = re.split(r"::(?=\w+=)", str(given))
    own: dict[str, Any] = dict(setting.split("=", 1) for setting in settings)
    if unknown := own.keys() - {*_OWN.split(), "on"}:
        raise GeoxrError(
            f"--join has no option {min(unknown)!r}. It has {listing(['on', *_OWN.split()])}."
        )
    with contextlib.suppress(KeyError, ValueError):
        own["radius"] = float(own["radius"])
    return Path(path), own


def opened(file: Path, options: dict[str, Any]) -> xr.Dataset:
    """The campaign with its joins. Of several files, each takes the columns that it has."""
    joins, on, by = options["join"], options["on"], options["by"]
    if on and not joins:
        raise GeoxrError("--on names the labels in the files of --join. For this file, use --site.")
    by = WhereFound(by) if by and joins else by or None
    on = WhereFound(on) if len(joins) > 1 else on or None
    ds = geoxr.open_campaign(file, by=by, **given(options, READING))
    for path, own in map(joined_file, joins):
        try:
            ds = ds.spatlm.join(path, **{"on": on, "by": by} | given(options, "na_values") | own)
        except GeoxrError as error:
            if not (named := _JOINING.search(str(error))):
                raise
            raise GeoxrError(
                f'{error} A joined file takes its own options as in --join "{path}::{named[0]}...".'
            ) from error
    if lost := [name for name in options["by"] if dimension_name(name) not in ds.dims]:
        raise GeoxrError(f"No file has the column {lost[0]!r} that --by names. Check its spelling.")
    return ds


def analysis_of(ds: xr.Dataset, options: dict[str, Any]) -> Analysis:
    return Analysis(
        _fit_options(ds, options),
        given(options, "replicates seed discard"),
        given(options, "at spacing boundary") | _covariates(options),
        given(options, "classes min_area")
        | ({"method": options["zoning"]} if options["zoning"] else {}),
        options["criterion"],
        _skipped(options),
        options.get("na_values") or None,
        options["means"],
        _decisions(options),
        {key.removeprefix("cv_"): v for key, v in given(options, "cv_groups cv_buffer").items()},
    )


def _fit_options(ds: xr.Dataset, options: dict[str, Any]) -> dict[str, Any]:
    fit = given(options, FITTING)
    if options["robust"]:
        fit = {"family": "t", "mixing": "site"} | fit
    if "exclude" in fit:
        labels = set(ds["site"].to_numpy().astype(str))
        split = ([text] if text in labels else text.split(",") for text in fit["exclude"])
        fit["exclude"] = [label.strip() for parts in split for label in parts if label.strip()]
    if (neighbors := fit.get("neighbors", "auto")) != "auto":
        if not (neighbors == "exact" or neighbors.isdecimal()):
            raise GeoxrError(f"--neighbors takes a number, exact or auto, not {neighbors!r}.")
        fit["neighbors"] = None if neighbors == "exact" else int(neighbors)
    return fit | {name: _estimated_or(name, fit[name]) for name in _WIDER if name in fit}


def _estimated_or(name: str, text: str) -> Any:
    """The word, the number or the pair of numbers that was typed."""
    if text.lower() == "estimate" or (name, text.lower()) == ("anisotropy", "none"):
        return None if text.lower() == "none" else "estimate"
    try:
        return [float(part) for part in text.split(",")] if name == "anisotropy" else float(text)
    except ValueError as error:
        raise GeoxrError(f"--{name} takes estimate, {_WIDER[name]}, not {text!r}.") from error


def _covariates(options: dict[str, Any]) -> dict[str, Any]:
    for path in options["covariate"]:
        # A wrong name should show before the fit, not after it.
        with reading(path) as file:
            kind_of(file)
    items: list[Any] = [
        CodedFile(path, options.get("na_values") or None) for path in options["covariate"]
    ]
    items += [_held(options["hold"])] if options["hold"] else []
    return {"covariates": items} if items else {}


def _held(pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise GeoxrError(f"--hold takes NAME=VALUE, such as variety=LANCER, not {wrong[0]!r}.")
    return {name.strip(): value.strip() for name, _, value in (p.partition("=") for p in pairs)}


def _decisions(options: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each step that was asked for."""
    found: dict[str, dict[str, Any]] = {}
    if options["threshold"]:
        found["exceedance"] = {"thresholds": options["threshold"]}
    if areas := options["average"]:
        found["average"] = {"areas": {"all": None, "zones": "zones"}.get(areas, Path(areas))}
    if options["realizations"]:
        found["simulate"] = given(options, "realizations")
    return found


def _skipped(options: dict[str, Any]) -> set[str]:
    words = (w.strip().replace("-", "_") for text in options["skip"] for w in text.split(","))
    skip = {step for word in words for step in _ALIASES.get(word, word).split()}
    if unknown := sorted(skip - {*STEPS, "report"}):
        raise GeoxrError(
            f"There is no step {unknown[0]!r} to skip. Use {', '.join(STEPS)} or report."
        )
    return skip if options["deletion"] else skip | {"deletion"}


def given(options: dict[str, Any], names: str) -> dict[str, Any]:
    values = {name: options.get(name) for name in names.split()}
    return {
        k: v for k, v in values.items() if v is not None and not (isinstance(v, tuple) and not v)
    }
