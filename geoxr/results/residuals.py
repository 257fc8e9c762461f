"""A fit's residuals, as a variogram takes them."""

import xarray as xr

from geoxr.core.estimation.latent.residuals import scaled_scores
from geoxr.core.runtime.arrays import Floats
from geoxr.results.memory import once
from geoxr.results.state import WORKING, State


def is_latent(ds: xr.Dataset) -> bool:
    """Whether the fit is of counts or limits."""
    return WORKING[0] in ds and State.of(ds).fitted.field.observed is not None


def trend_residuals(ds: xr.Dataset) -> tuple[Floats, float]:
    """Those of the fitted sites, and the variance that counting or a limit adds to the nugget."""
    used = ds["fit_used"].to_numpy()
    if not is_latent(ds):
        return ds["fit_residual"].to_numpy()[used], 0.0
    trend = ds["fit_trend"].to_numpy()[used]
    return once(ds, "scores", lambda: scaled_scores(State.of(ds).fitted, trend))
