"""Results beyond a laboratory's limit, such as ``<0.1``, as a campaign holds them.

The measurement has the limit. A CF flag variable, which the measurement names among its
`ancillary_variables`, has -1 where the true value is below it, 1 where above, and 0 elsewhere.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr.errors import refusal

SUFFIX = "_censored"
MEANINGS = "below_limit measured above_limit"


def is_censoring(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a variable marks another's censored cells, and so is no measurement."""
    return str(variable.attrs.get("flag_meanings")) == MEANINGS


def censoring_variable(ds: xr.Dataset, variable: str) -> str | None:
    """The name of the variable that marks a measurement's censored cells, if it has one."""
    stated = str(ds.variables[variable].attrs.get("ancillary_variables", "")).split()
    # Arithmetic may drop the attribute, as when a column is converted to other units in place.
    for name in (*stated, variable + SUFFIX):
        if name in ds.variables and is_censoring(ds.variables[name]):
            return name
    return None


def censoring_of(ds: xr.Dataset, variable: str) -> NDArray[np.int8] | None:
    """For each value, -1 if the true one is below it, 1 if above, else 0; None if all are 0."""
    if (name := censoring_variable(ds, variable)) is None:
        return None
    values, marks = ds.variables[variable], ds.variables[name]
    if set(marks.dims) != set(values.dims):
        raise refusal("detection.unfit_marks", column=variable, marks=name)
    sides = np.nan_to_num(marks.transpose(*values.dims).to_numpy())
    if not np.isin(sides, (-1, 0, 1)).all():
        raise refusal("detection.unfit_marks", column=variable, marks=name)
    sides = np.where(values.isnull().to_numpy(), 0, sides).astype(np.int8)
    return sides if sides.any() else None
