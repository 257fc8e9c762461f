"""Spatial linear models for field data, on xarray.

Importing geoxr adds the accessor ``ds.spatlm``. That and the names in `__all__` are public; every
other module is internal.
"""

from geoxr import accessor as _accessor  # noqa: F401 (registers ds.spatlm)
from geoxr import datasets
from geoxr._version import __version__
from geoxr.errors import GeoxrError, GeoxrWarning
from geoxr.io.open import open_campaign
from geoxr.model.campaign import campaign
from geoxr.steps.zones import compare_maps

__all__ = [
    "GeoxrError",
    "GeoxrWarning",
    "__version__",
    "campaign",
    "compare_maps",
    "datasets",
    "open_campaign",
]
