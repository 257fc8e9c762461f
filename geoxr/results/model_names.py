"""What sentences and legends call the parts of a fitted model."""

import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.results.state import stored_options


def covariance_phrase(ds: xr.Dataset) -> Notice:
    options = stored_options(ds)
    name = "exponential" if options.covariance_name == "exponential" else options.covariance
    one = notices.phrase("estimates.covariance", name=name, kappa=options.kappa)
    if options.structures == 1:
        return one
    return notices.phrase("dependence.nested", count=options.structures, covariance=one)


def errors_phrase(ds: xr.Dataset) -> Notice:
    """The family of the errors, with its shape if that was given or estimated."""
    options = stored_options(ds)
    shape, value = ("eta", options.eta) if options.df is None else ("df", options.df)
    kind = "site" if options.mixing == "site" else "common"
    if value is not None:
        kind += "_given"
    elif kind == "site":
        shape, value = "df" if options.family == "t" else "eta", ds["fit_shape"].item()
    return notices.phrase(
        "estimates.errors", family=options.family, kind=kind, shape=shape, value=value
    )
