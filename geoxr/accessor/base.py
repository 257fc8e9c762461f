"""How a method of the accessor reaches the function that does its work."""

import importlib
import inspect
import threading
from typing import Any, cast

import xarray as xr

from geoxr.arguments import refusing_unknown
from geoxr.errors import refusal

# Threads that import one library by different routes can each meet it half imported.
IMPORTING = threading.RLock()


class Accessor:
    """A Dataset, and methods that hand it to the functions of the same names."""

    def __init__(self, ds: xr.Dataset) -> None:
        if not isinstance(ds, xr.Dataset):
            raise refusal("option.not_a_dataset", kind=type(ds).__name__)
        self._ds = ds

    def __init_subclass__(cls) -> None:
        """Have each public method refuse a keyword that it does not take."""
        for name, method in list(vars(cls).items()):
            # A plot checks its own `style`, whose names are matplotlib's.
            public = inspect.isfunction(method) and not name.startswith("_")
            if public and "style" not in method.__annotations__:
                setattr(cls, name, refusing_unknown(method))

    def _step(self, name: str, given: dict[str, Any]) -> xr.Dataset:
        """Run a step of the catalog."""
        return cast(xr.Dataset, self._call(f"steps.{name}.{name}", given, "stacked", name))

    def _call(self, path: str, given: dict[str, Any], way: str = "whole", step: str = "") -> Any:
        """Call geoxr's function "module.name" with `given`, the ``locals()`` of the method `name`.

        `way` says how it takes extra dimensions (see `broadcast.methods`), and `step` whose results
        it makes or shows. The module is imported on first use, which keeps ``import geoxr`` quick.
        """
        module, _, name = f"geoxr.{path}".rpartition(".")
        with IMPORTING:
            from geoxr.broadcast.methods import called

            function = getattr(importlib.import_module(module), name)
        # Defaults are left to the function, so that a word such as "field" is not taken for a file
        # that the user named. A test holds the two signatures together.
        keywords: dict[str, Any] = {}
        for each in inspect.signature(getattr(self, name)).parameters.values():
            if each.kind is each.VAR_KEYWORD:
                keywords |= given[each.name]
            elif given[each.name] is not each.default:
                keywords[each.name] = given[each.name]
        return called(function, way, step, self._ds, keywords)
