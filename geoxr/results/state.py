"""A fit as later steps need it, rebuilt from the Dataset alone."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.model.specification import PARAMETERS, Covariance
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.interface import solver_for
from geoxr.errors import GeoxrError
from geoxr.results import record
from geoxr.results.fit_options import FitOptions
from geoxr.results.sample import Sample

# Where a site-wise fit keeps the fields of `Sites`.
SITE_VARIABLES = {
    "weights": "fit_weight",
    "working_weights": "fit_working_weight",
    "shift": "fit_working_shift",
    "hot_spot": "fit_hot_spot",
}


@dataclass(frozen=True, eq=False)
class State:
    """A fit's options, data and estimates."""

    options: FitOptions
    sample: Sample
    fitted: Fitted

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self:
        """The Dataset's fit, which must still describe its data."""
        options = stored_options(ds)
        sample = Sample.of(ds, options.formula, options.exclude)
        if ds["parameter"].to_numpy().tolist() != [*sample.design.labels, *PARAMETERS]:
            raise _edited()
        shape = float(ds["fit_shape"]) if "fit_shape" in record.results(ds) else None
        model, sites = options.model(shape), None
        if model.sitewise:
            arrays = {key: ds[name].to_numpy()[sample.used] for key, name in SITE_VARIABLES.items()}
            sites = Sites(correction=record.require(ds, "fit")["correction"], **arrays)
        solver = solver_for(sample.field.points, int(ds["fit_neighbors"]) or None)
        return cls(options, sample, Fitted(sample.field, model, solver, covariance_of(ds), sites))

    def blas(self) -> Any:
        """A context with the BLAS setting that suits this fit."""
        return blas_for(self.fitted.field.n, self.fitted.solver.neighbors)


def stored_options(ds: xr.Dataset) -> FitOptions:
    """The options of a fit that still describes its data."""
    return FitOptions.checked(ds, {"formula": None} | record.require(ds, "fit")["options"])


def covariance_of(ds: xr.Dataset) -> Covariance:
    """The fitted covariance."""
    try:
        nugget, sill, reach = ds["fit_estimate"].sel(parameter=list(PARAMETERS)).to_numpy().tolist()
    except (KeyError, ValueError, TypeError) as error:
        raise _edited() from error
    if not (min(nugget, sill) >= 0 and 0 < nugget + sill < math.inf):
        raise _edited()
    if sill and not (np.isfinite(reach) and reach > 0):
        raise _edited()
    return Covariance(stored_options(ds).model().correlation, nugget, sill, reach)


def _edited() -> GeoxrError:
    return GeoxrError("The fit's estimates were subset or edited. Run ds.spatlm.refit().")
