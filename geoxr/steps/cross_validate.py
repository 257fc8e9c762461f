"""Leave-one-out cross-validation."""

import numpy as np
import xarray as xr

from geoxr.core import validation
from geoxr.intake.campaign import as_campaign
from geoxr.intake.headers import listing
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.state import State
from geoxr.results.units import Quantity

SCORES = (
    "mean_error",
    "mean_reduced_error",
    "sd_error",
    "sd_reduced_error",
    "absolute_error",
    "rmse",
    "crv",
)


def cross_validate(ds: xr.Dataset) -> xr.Dataset:
    """Krige each site from the others, at the fitted covariance and with β estimated again.

    An error is observed minus predicted, and a reduced error is that over its standard
    deviation. A good model has a `mean_reduced_error` near 0 and an `sd_reduced_error` near 1.

    Examples
    --------
    >>> import geoxr
    >>> checked = geoxr.datasets.load("meuse").spatlm.fit().spatlm.cross_validate()
    >>> round(checked.cv_score.sel(score="rmse").item(), 2)
    0.38
    """
    ds = as_campaign(ds)
    state = State.of(ds)
    with state.blas():
        error, sd, scores = validation.cross_validate(state.fitted)
    sample, notes = state.sample, []
    response = Quantity.of(ds, sample.formula.response)
    if np.isnan(error).any():
        alone = ds["site"].to_numpy()[sample.used][np.isnan(error)]
        notes.append(
            f"A site that alone has its factor level cannot be predicted, and is left out of the "
            f"scores: {listing(alone, 10)}."
        )
    if state.fitted.sites:
        notes.append("The errors are approximate: the other sites keep their fitted weights.")
    variables = {
        "cv_error": variable(
            "site",
            sample.spread(error),
            f"leave-one-out error of {response.name}",
            units=response.units,
        ),
        "cv_sd": variable(
            "site", sample.spread(sd), "standard deviation of that error", units=response.units
        ),
        "cv_score": variable("score", [scores[name] for name in SCORES], "cross-validation score"),
    }
    coords = labels(score=(SCORES, "score"))
    return record.attach(
        ds, "cross_validate", variables, coords, options={}, notes=notes, needs="fit"
    )
