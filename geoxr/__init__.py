"""Spatial linear models for field data, on xarray."""

from geoxr._version import __version__
from geoxr.errors import GeoxrError, GeoxrWarning

__all__ = ["GeoxrError", "GeoxrWarning", "__version__"]
