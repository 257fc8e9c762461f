"""Functions of a Dataset as an accessor's methods, so that each is documented once."""

import importlib
from types import MethodType
from typing import Any

import xarray as xr


class Accessor:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


class method:
    """The function of the same name in one of geoxr's modules, given the accessor's Dataset.

    The module is imported on first use, which keeps ``import geoxr`` quick.
    """

    def __init__(self, module: str) -> None:
        self._module = f"geoxr.{module}"

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: Accessor | None, owner: type | None = None) -> Any:
        function = getattr(importlib.import_module(self._module), self._name)
        return function if accessor is None else MethodType(function, accessor._ds)
