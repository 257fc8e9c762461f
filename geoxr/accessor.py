"""``ds.spatlm``, whose methods are plain functions of a Dataset, so each is documented once."""

import importlib
import threading
from types import MethodType
from typing import Any

import xarray as xr

from geoxr.catalog import STEPS

# Threads that import one library by different routes can each meet it half imported.
_importing = threading.RLock()


class _Accessor:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


class _Method:
    """The function "module.name" of geoxr, given the accessor's Dataset.

    `way` says how it takes extra dimensions (see `broadcast.methods`), and `step` whose results it
    makes or shows. The module is imported on first use, which keeps ``import geoxr`` quick.
    """

    def __init__(self, path: str, way: str = "whole", step: str = "") -> None:
        self._module, _, self.name = f"geoxr.{path}".rpartition(".")
        self._way, self._step = way, step
        self._function: Any = None

    def __get__(self, accessor: _Accessor | None, owner: type | None = None) -> Any:
        with _importing:
            if self._function is None:
                from geoxr.broadcast.methods import wrapped

                own = getattr(importlib.import_module(self._module), self.name)
                self._function = wrapped(own, self._way, self._step)
        return self._function if accessor is None else MethodType(self._function, accessor._ds)


class Plots(_Accessor):
    """Each plot takes `ax=`, or else opens a figure, and returns matplotlib's artists."""


@xr.register_dataset_accessor("spatlm")  # type: ignore[no-untyped-call]
class SpatialLinearModel(_Accessor):
    """Spatial linear models on a campaign. Each step returns a new Dataset."""

    join = _Method("io.join.joining.join")
    refit = _Method("steps.fit.refit", "stacked", "fit")
    summary = _Method("report.summary.summary")
    table = _Method("report.frames.table")
    flagged = _Method("results.flags.flagged", "listed", "influence")
    compare = _Method("steps.deletion.compare", "listed", "fit")
    validate = _Method("results.schema.validate")
    report = _Method("report.page.report")
    export = _Method("io.writing.export.export")

    @property
    def plot(self) -> Plots:
        """The plots, such as ``ds.spatlm.plot.map()``."""
        return Plots(self._ds)


for _name, _step in STEPS.items():
    setattr(SpatialLinearModel, _name, _Method(f"steps.{_name}.{_name}", "stacked", _name))
    for _plot in (_Method(f"plot.{path}", "drawn", _name) for path in _step.plots.split()):
        setattr(Plots, _plot.name, _plot)
