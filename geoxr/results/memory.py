"""What has been rebuilt from a Dataset, kept while one call reads it."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import xarray as xr

Value = TypeVar("Value")
# Each value is kept with its Dataset, so that no other can take that Dataset's id.
_known: ContextVar[dict[Hashable, tuple[xr.Dataset, Any]]] = ContextVar("geoxr_memory")
_arrays: ContextVar[dict[Hashable, tuple[Any, Any]]] = ContextVar("geoxr_arrays")


@contextmanager
def remembering() -> Iterator[None]:
    """Meanwhile, `once` repeats no work. No Dataset may change, nor anything made from one."""
    token = _known.set(_known.get({}))
    try:
        with remembering_arrays():
            yield
    finally:
        _known.reset(token)


@contextmanager
def remembering_arrays() -> Iterator[None]:
    """Meanwhile, `once_for_array` repeats no work. No result's values may change."""
    token = _arrays.set(_arrays.get({}))
    try:
        yield
    finally:
        _arrays.reset(token)


def once_for_array(array: Any, make: Callable[[], Value]) -> Value:
    """`make()`, once for all views of the same values, which copies of a Dataset share."""
    known, key = _arrays.get({}), (array.ctypes.data, array.shape, array.strides, array.dtype)
    if key not in known:
        known[key] = array, make()
    value: Value = known[key][1]
    return value


def once(ds: xr.Dataset, what: Hashable, make: Callable[[], Value]) -> Value:
    known, key = _known.get({}), (id(ds), what)
    if key not in known:
        known[key] = ds, make()
    value: Value = known[key][1]
    return value
