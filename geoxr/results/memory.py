"""What has been rebuilt from a Dataset, kept while one report or summary reads it."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import xarray as xr

Value = TypeVar("Value")
# Each value is kept with its Dataset, so that no other can take that Dataset's id.
_known: ContextVar[dict[Hashable, tuple[xr.Dataset, Any]]] = ContextVar("geoxr_memory")


@contextmanager
def remembering() -> Iterator[None]:
    """Meanwhile, `once` repeats no work. No Dataset may change, nor anything made from one."""
    token = _known.set(_known.get({}))
    try:
        yield
    finally:
        _known.reset(token)


def once(ds: xr.Dataset, what: Hashable, make: Callable[[], Value]) -> Value:
    known, key = _known.get({}), (id(ds), what)
    if key not in known:
        known[key] = ds, make()
    value: Value = known[key][1]
    return value
