"""Results beyond a laboratory's limit, such as ``<0.1``, as a campaign holds them.

The measurement has the limit. A CF flag variable, which the measurement names among its
`ancillary_variables`, has -1 where the true value is below it, 1 where above, and 0 elsewhere.
"""

import contextlib
import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.cells.headers import split_units
from geoxr.intake.cells.limit_cells import limit_texts
from geoxr.notices import Notice

Sides = NDArray[np.int8]

_MEANINGS = "below_limit measured above_limit"
_LINK = "ancillary_variables"
_MARKS_NAME = re.compile(r".+_censored_*")


def is_censoring(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a variable marks another's censored cells, and so is no measurement."""
    return str(variable.attrs.get("flag_meanings")) == _MEANINGS


def censoring_variable(ds: xr.Dataset, variable: str) -> str | None:
    """The name of the variable that marks a measurement's censored cells, if it has one."""
    marks = [str(name) for name, each in ds.variables.items() if is_censoring(each)]
    stated = (name for name in _linked(ds.variables[variable]) if name in marks)
    # Arithmetic may drop the link, as when a column is converted to other units in place.
    owned = (name for name in marks if ds.variables[name].attrs.get("marks") == variable)
    return next(stated, next(owned, None))


def censoring_of(ds: xr.Dataset, variable: str) -> Sides | None:
    """For each value, -1 if the true one is below it, 1 if above, else 0; None if all are 0."""
    column = ds.variables[variable]
    if column.dtype.kind != "f" or "geoxr_step" in column.attrs or is_censoring(column):
        return None
    if (name := censoring_variable(ds, variable)) is None:
        lost = [n for n in _linked(column) if _MARKS_NAME.fullmatch(n) and n not in ds.variables]
        if lost:
            raise refusal("detection.lost_marks", column=variable, marks=lost[0])
        return None
    marks, values = ds.variables[name], column.to_numpy()
    if set(marks.dims) != set(column.dims):
        raise refusal("detection.unfit_marks", column=variable, marks=name)
    sides = np.where(np.isnan(values), 0, np.nan_to_num(marks.transpose(*column.dims).to_numpy()))
    if not np.isin(sides, (-1, 0, 1)).all():
        raise refusal("detection.unfit_marks", column=variable, marks=name)
    owner = str(marks.attrs.get("marks"))
    if sides.any() and owner != variable and owner in ds.variables:
        original = ds[owner].broadcast_like(ds[variable]).transpose(*column.dims, ...).to_numpy()
        alike = original.shape == values.shape and original.dtype.kind == "f"
        if not alike or (direction := _direction(values, original, sides)) is None:
            raise refusal("detection.derived", column=variable, original=owner)
        sides = direction * sides
    return sides.astype(np.int8) if sides.any() else None


def _direction(values: NDArray[Any], original: NDArray[Any], sides: NDArray[Any]) -> int | None:
    """For a copy that kept its original's attributes: 1 if it keeps their order, -1 if it reverses
    it, 0 if it holds no limits, and None if there is no telling.
    """
    known = np.isfinite(values) & np.isfinite(original)
    values, original, measured = values[known], original[known], sides[known] == 0
    same = values == original
    # Someone put values of their own in the place of the limits, or made an indicator.
    if (measured.any() and same[measured].all() and not same.all()) or {*values} <= {0, 1}:
        return 0
    order = np.argsort(original)
    steps, expected = np.sign(np.diff(values[order])), np.sign(np.diff(original[order]))
    return next((sign for sign in (1, -1) if (steps == sign * expected).all()), None)


def _linked(variable: xr.Variable) -> list[str]:
    return str(variable.attrs.get(_LINK, "")).split()


def marks_name(variable: str) -> str:
    """The usual name for a measurement's marks. CF lists such names with spaces between them."""
    return "_".join([*split_units(variable)[0].split(), "censored"])


def with_marks(
    name: str, variable: xr.Variable, sides: Sides | None, taken: Collection[Hashable]
) -> dict[str, xr.Variable]:
    """A measurement, and after it any marks, under a name that is not `taken`."""
    variable = variable.copy(deep=False)
    links = [each for each in _linked(variable) if not _MARKS_NAME.fullmatch(each)]
    found = {name: variable}
    if sides is not None and sides.any():
        own = marks_name(name)
        while own in taken:
            own += "_"
        attrs = {
            "long_name": f"{variable.attrs.get('long_name', name)} is a limit",
            "flag_values": np.array([-1, 0, 1], np.int8),
            "flag_meanings": _MEANINGS,
            "marks": name,
        }
        found[own] = xr.Variable(variable.dims, sides.astype(np.int8), attrs)
        links.append(own)
    if links:
        variable.attrs[_LINK] = " ".join(links)
    else:
        variable.attrs.pop(_LINK, None)
    return found


def set_marked(ds: xr.Dataset, name: str, variable: xr.Variable, sides: Sides | None) -> None:
    """Put a measurement and its marks into a Dataset, in the place of any earlier ones."""
    for key in [k for k, v in ds.variables.items() if is_censoring(v)]:
        if ds.variables[key].attrs.get("marks") == name:
            del ds[key]
    ds.update(with_marks(name, variable, sides, ds.variables))


def as_written(ds: xr.Dataset, variable: str) -> NDArray[Any]:
    """A measurement's values, as text such as "<0.1" if any is a limit."""
    values, sides = ds.variables[variable].to_numpy(), known_censoring(ds, variable)
    return values if sides is None else limit_texts(values, sides)


def known_censoring(ds: xr.Dataset, variable: str) -> Sides | None:
    """`censoring_of` for a look at all the columns, which one with spoilt marks must not stop."""
    with contextlib.suppress(GeoxrError):
        return censoring_of(ds, variable)
    return None


def without_marks(ds: xr.Dataset, variable: str) -> tuple[dict[Any, Any], Sides | None]:
    """A measurement's attributes less the link to its marks, and its sides, to make a column of.

    Spoilt marks stay linked, so that only a use of this column is refused.
    """
    column = ds.variables[variable]
    with contextlib.suppress(GeoxrError):
        sides = censoring_of(ds, variable)
        return with_marks(variable, column, None, ())[variable].attrs, sides
    return dict(column.attrs), None


def counted(name: str, values: NDArray[Any], sides: Sides) -> list[Notice]:
    """A note of how many of a measurement's values are limits, for each side that has any."""
    return [
        notices.note(
            "detection.counted",
            column=name,
            count=int((sides == side).sum()),
            total=int(np.isfinite(values).sum()),
            below=side < 0,
            low=float(limits.min()),
            high=float(limits.max()) if np.ptp(limits) else None,
        )
        for side in (-1, 1)
        if (limits := values[sides == side]).size
    ]
