"""What the labels of a fit with `correlated` say of each other."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from geoxr.core.estimation.responses import Response
from geoxr.core.model.coregionalization import JointCovariance, JointModel
from geoxr.core.runtime.arrays import Floats
from geoxr.results import record
from geoxr.results.state import State

Key = TypeVar("Key")


def is_correlated(part: xr.Dataset) -> bool:
    """Whether one label's Dataset has its part of such a fit."""
    return "together" in (record.read(part, "fit") or {}).get("shared", {})


def names_of(part: xr.Dataset) -> list[str]:
    """All the labels of the fit, in its order."""
    return list(part["fit_label"].to_numpy().tolist())


def place_of(part: xr.Dataset) -> int:
    """This label's place among them."""
    return int(record.require(part, "fit")["place"])


def name_of(part: xr.Dataset) -> str:
    return names_of(part)[place_of(part)]


def fits_among(parts: Sequence[tuple[Key, xr.Dataset]]) -> list[list[tuple[Key, xr.Dataset]]]:
    """The labels of each such fit. There are several where further dimensions were kept apart."""
    found: dict[str, list[tuple[Key, xr.Dataset]]] = {}
    for key, part in parts:
        if is_correlated(part):
            found.setdefault(str(record.require(part, "fit")["shared"]), []).append((key, part))
    return list(found.values())


def matrices_of(part: xr.Dataset) -> Floats:
    """The labels' covariances in the nugget and in each spatial term, (term, a, b)."""
    fitted = State.of(part).fitted
    assert isinstance(fitted, Response)
    whole = fitted.together
    covariance = JointModel.of(fitted.model, whole.scales, whole.rank).covariance({})
    assert isinstance(covariance, JointCovariance)
    return np.array(covariance.at(whole.values).matrices)


def common_scale(matrices: Floats, a: int, b: int) -> tuple[float, float]:
    """What to divide two labels by, so that both have a variance of 1 and rise together."""
    total = matrices.sum(axis=0)
    return total[a, a] ** 0.5, math.copysign(total[b, b] ** 0.5, total[a, b])
