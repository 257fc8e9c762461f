"""The types of the accessor's arguments.

A choice among words is a plain `str`, so that a script can loop over a list of them.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

import pandas as pd
import xarray as xr

File = str | os.PathLike[str]
Names = str | Iterable[str]
Source = File | pd.DataFrame | Mapping[Any, Any] | xr.Dataset | xr.DataArray
Sites = Iterable[Any] | int | None
Estimable = float | Literal["estimate"]
Neighbors = int | Literal["auto"] | None
Anisotropy = Literal["estimate"] | Sequence[float] | None


class _Estimation(TypedDict, total=False):
    method: str
    algorithm: str
    exclude: Sites
    information: str
    censored: str | None
    neighbors: Neighbors
    shared: Names | None
    correlated: Names | None


class FitChanges(_Estimation, total=False):
    """The options of `fit`."""

    formula: str | None
    covariance: str
    kappa: Estimable | None
    family: str
    eta: float | None
    df: float | None
    mixing: str
    fixed: Mapping[str, float] | None
    anisotropy: Anisotropy
    boxcox: Estimable | None
    structures: int
    error_sd: str | None
    within: str | None
    along: str | None


class Candidates(_Estimation, total=False):
    """The options of `fit`, with lists where `select` takes them."""

    covariance: Names
    kappa: float | Iterable[float | str] | None
    family: Names
    eta: float | Iterable[float | None] | None
    df: float | Iterable[float | None] | None
    mixing: Names
    fixed: Mapping[str, float] | Iterable[Mapping[str, float] | None] | None
    anisotropy: Iterable[float] | Iterable[str | Sequence[float] | None] | None
    boxcox: float | Iterable[float | str | None] | None
    structures: int | Iterable[int]
    error_sd: str | Iterable[str | None] | None
    within: str | Iterable[str | None] | None
    along: str | Iterable[str | None] | None


class ReadingOptions(TypedDict, total=False):
    """The options of `geoxr.open_campaign` that say how a file is read."""

    x: str | None
    y: str | None
    crs: Any
    sheet: str | None
    layer: str | None
    na_values: str | float | Iterable[str | float] | None
    decimal: str | None
    separator: str | None
    encoding: str | None
    names: str | Sequence[str] | None
    detection_limit: float | str | Mapping[str, float] | Iterable[str] | None
