"""Spatial linear models for field data, on xarray.

Importing geoxr adds the accessor ``ds.spatlm``. That and the names in `__all__` are public; every
other module is internal.
"""

import importlib as _importlib
import typing as _typing

from geoxr._version import __version__
from geoxr.accessor import SpatialLinearModel
from geoxr.errors import GeoxrError, GeoxrWarning

if _typing.TYPE_CHECKING:
    from geoxr import datasets
    from geoxr.analysis.entry import analyze
    from geoxr.intake.campaign import campaign
    from geoxr.io.open import open_campaign
    from geoxr.steps.sampling.first_survey import plan
    from geoxr.steps.zones import compare_maps

__all__ = [
    "GeoxrError",
    "GeoxrWarning",
    "SpatialLinearModel",
    "__version__",
    "analyze",
    "campaign",
    "compare_maps",
    "datasets",
    "open_campaign",
    "plan",
]

# These are imported on first use, which keeps ``import geoxr`` quick.
_HOMES = {
    "analyze": "analysis.entry",
    "campaign": "intake.campaign",
    "open_campaign": "io.open",
    "compare_maps": "steps.zones",
    "plan": "steps.sampling.first_survey",
}


def __getattr__(name: str) -> _typing.Any:
    if name == "datasets":
        return _importlib.import_module("geoxr.datasets")
    if name in _HOMES:
        return getattr(_importlib.import_module(f"geoxr.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'geoxr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
