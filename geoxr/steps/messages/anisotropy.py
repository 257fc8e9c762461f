"""The warning that a covariance that the user named misses a clear anisotropy."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.core.estimation.fitting import estimate
from geoxr.errors import GeoxrError, warn
from geoxr.results import record
from geoxr.results.fit_options import ESTIMATE
from geoxr.results.state import State, stored_options
from geoxr.steps.fit import require_estimable
from geoxr.steps.select import CLEAR_ANISOTROPY

# The check is one more fit, and a slower one. Above this many sites, over all labels, whoever named
# a covariance to save time would lose it again.
_MOST_SITES = 1_500


def with_anisotropy_checked(ds: xr.Dataset) -> xr.Dataset:
    """Warn where `select` would have kept an anisotropy. A single fit's record keeps it too."""
    parts = slices.required(ds, "fit")
    if ds["fit_used"].sum() > _MOST_SITES or stored_options(parts[0][1]).mixing == "site":
        return ds
    gains = [(label, _gain(part)) for label, part in parts]
    if not (clear := [(label, gain) for label, gain in gains if 2 * gain > CLEAR_ANISOTROPY]):
        return ds
    least = min(gain for _, gain in clear)
    labelled = slices.dims_of(ds, "fit")
    where = {"for_labels": slices.named(label for label, _ in clear)} if labelled else {}
    missed = notices.warning("fit.anisotropy_missed", count=len(clear), gain=least, **where)
    warn(missed)
    if labelled:
        return ds
    old = record.require(ds, "fit")
    said = [each.stored() for each in (*record.notices_of(old), missed)]
    new = old | {"notices": said, "warnings": [*old["warnings"], str(missed)]}
    return ds.assign_attrs(geoxr_fit=json.dumps(new))


def _gain(ds: xr.Dataset) -> float:
    """What an estimated anisotropy adds to the log-likelihood, or 0 if it cannot be fitted."""
    state = State.of(ds)
    # AR1 has a correlation for each axis already, and the test is for one angle and one ratio.
    if state.options.grounds or not state.fitted.covariance.structures:
        return 0.0
    options = replace(state.options, anisotropy=ESTIMATE)
    try:
        require_estimable(ds, state.sample, options)
        with state.blas():
            rival = estimate(state.sample.field, options.model(), state.fitted.solver)
    except (GeoxrError, np.linalg.LinAlgError):
        return 0.0
    return float(rival.loglik - ds["fit_loglik"].item())
