"""The options of an analysis in one form, whether Python or the command gave them."""

import contextlib
import numbers
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments
from geoxr.catalog import STEPS
from geoxr.errors import refusal
from geoxr.steps.request import DRAWN_SEEDS

SKIPPABLE = (*(name for name in STEPS if name != "fit"), "report")
_ALIASES = {"tests": "anova lr_test", "cross_validation": "cross_validate", "kriging": "predict"}
# False means something for these. For any other option it is the same as leaving it out.
_DENIABLE = ("discard", "anisotropy")


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that say something. ``neighbors=None`` does: as in `fit`, it means exact."""
    return {
        name: value
        for name, value in options.items()
        if (value is not None or name == "neighbors")
        and (value is not False or name in _DENIABLE)
        and not (isinstance(value, list | tuple) and not value)
    }


def settled(ds: xr.Dataset, options: Mapping[str, Any]) -> dict[str, Any]:
    """The given options as the steps take them. The steps refuse a value that cannot be read."""
    own = {name: _READERS[name](v) if name in _READERS else v for name, v in options.items()}
    if own.pop("robust", False):
        own = {"family": "t", "mixing": "site"} | own
    if "exclude" in own and not isinstance(own["exclude"], Mapping | xr.DataArray):
        own["exclude"] = _labels(ds, own["exclude"])
    return {"skip": set()} | own


def with_seed(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with a seed, given or drawn, so that the archive's history can repeat the run."""
    drawn = int(np.random.default_rng().integers(DRAWN_SEEDS.start, DRAWN_SEEDS.stop))
    return {**options, "seed": drawn if options.get("seed") is None else options["seed"]}


def several(value: Any) -> list[Any]:
    """One source or several, as a list. A table is one source, though it can be iterated."""
    return list(value) if isinstance(value, list | tuple | set | Iterator) else [value]


def _number(value: Any, kind: Callable[[Any], Any] = float) -> Any:
    if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        with contextlib.suppress(ValueError, OverflowError):
            return kind(value)
    return value


def _whole(value: Any) -> Any:
    return _number(value, int)


def _estimated_or(name: str, value: Any) -> Any:
    """The word, the number or the pair of numbers that an option of the wider models takes."""
    word = value.strip().lower() if isinstance(value, str) else value
    if word is True or (isinstance(word, str) and word == "estimate"):
        return "estimate"
    if name == "anisotropy" and (word is False or (isinstance(word, str) and word == "none")):
        return None
    if not isinstance(word, str):
        return list(map(_number, word)) if arguments.is_many(word) else _number(word)
    try:
        return [float(part) for part in word.split(",")] if name == "anisotropy" else float(word)
    except ValueError:
        raise refusal("analysis.not_estimate_or_number", option=name, text=value) from None


def _neighbors(value: Any) -> Any:
    if not isinstance(value, str) or value == "auto":
        return value
    if not (value == "exact" or value.isdecimal()):
        raise refusal("analysis.bad_neighbors", text=value)
    return None if value == "exact" else int(value)


def _held(value: Any) -> dict[str, Any]:
    held: dict[str, Any] = {}
    for item in several(value):
        if isinstance(item, Mapping):
            held |= item
        elif isinstance(item, str) and "=" in item:
            name, _, level = item.partition("=")
            held[name.strip()] = level.strip()
        else:
            raise refusal("analysis.bad_hold", text=str(item))
    return held


def _thresholds(value: Any) -> Any:
    """Numbers, or a mapping from each response that is named, and from None for the others."""
    found: dict[str | None, list[Any]] = {}
    for item in [value] if isinstance(value, Mapping) else arguments.as_list(value):
        if isinstance(item, str) and isinstance(_number(item), str):
            name, _, listed = item.rpartition("=")
            own = list(map(_number, listed.split(",")))
            if not name.strip() or any(isinstance(each, str) for each in own):
                raise refusal("farm.bad_threshold", text=item)
            item = {name.strip(): own}
        for key, own in (item if isinstance(item, Mapping) else {None: [item]}).items():
            found.setdefault(key, []).extend(map(_number, arguments.as_list(own)))
    return found if any(found) else found.get(None, [])


def _steps(value: Any) -> set[str]:
    words = (word for text in arguments.as_list(value) for word in str(text).split(","))
    names = (word.strip().replace("-", "_") for word in words)
    skip = {step for name in names for step in _ALIASES.get(name, name).split()}
    if unknown := sorted(skip.difference(SKIPPABLE)):
        raise refusal("analysis.no_such_step", name=unknown[0], steps=SKIPPABLE)
    return skip


def _labels(ds: xr.Dataset, value: Any) -> list[Any]:
    """Text is split at its commas, unless it is a site's label as it stands."""
    known, labels = set(ds["site"].to_numpy().astype(str)), list[Any]()
    for item in arguments.as_list(value):
        if isinstance(item, str):
            labels += filter(None, map(str.strip, [item] if item in known else item.split(",")))
        else:
            labels.append(item)
    return labels


_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(
        ("eta", "df", "spacing", "min_area", "width", "price", "cost", "cv_buffer"), _number
    ),
    **dict.fromkeys(("replicates", "seed", "classes", "realizations", "structures"), _whole),
    **{name: partial(_estimated_or, name) for name in ("kappa", "anisotropy", "boxcox")},
    "threshold": _thresholds,
    "plan": _whole,
    "shared": arguments.as_list,
    # To `select`, a list would be rival models.
    "within": lambda value: ":".join(map(str, arguments.as_list(value))),
    "covariate": several,
    "neighbors": _neighbors,
    "hold": _held,
    "skip": _steps,
}
