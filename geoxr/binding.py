"""Functions of a Dataset as an accessor's methods, so that each is documented once."""

from collections.abc import Callable
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import xarray as xr

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Accessor:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


class method(Generic[Arguments, Result]):
    """A function whose first argument is the accessor's Dataset."""

    def __init__(self, function: Callable[Concatenate[xr.Dataset, Arguments], Result]) -> None:
        self._function = function

    def __get__(self, accessor: Accessor | None, owner: Any = None) -> Callable[Arguments, Result]:
        if accessor is None:
            return self._function  # type: ignore[return-value]
        return MethodType(self._function, accessor._ds)
