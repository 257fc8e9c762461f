"""What a variable's attributes declare about its stored numbers: missing ones, packing, classes.

xarray applies only some of these, and only on opening a NetCDF file. rioxarray applies none unless
it is asked to.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr.errors import refusal
from geoxr.intake.cells.conversion import conversion
from geoxr.intake.cells.limits import is_censoring

_CODES = ("_FillValue", "missing_value", "nodata", "nodatavals", "NoData", "NODATA_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_SCALES, _OFFSETS = ("scale_factor", "scales"), ("add_offset", "offsets")
_DECLARATIONS = frozenset([*_CODES, *_LIMITS, *_SCALES, *_OFFSETS, "_Unsigned"])
_FLAGS = ("flag_values", "flag_meanings")
# What NetCDF leaves in a cell that was never written. Bytes have no number to spare for it.
_UNWRITTEN_FLOAT = 9.969209968386869e36
_UNWRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}


def declares(variable: xr.Variable) -> bool:
    """Whether a variable of numbers has attributes that `decoded` has yet to apply."""
    return variable.dtype.kind in "iuf" and not _DECLARATIONS.isdisjoint(variable.attrs)


def decoded(variable: xr.Variable, name: Hashable = "value") -> xr.Variable:
    """A variable's true values, with NaN for missing, and without the attributes that said so.

    >>> stored = xr.Variable("site", [1042, -9999], {"_FillValue": -9999, "scale_factor": 0.5})
    >>> decoded(stored).values, decoded(stored).attrs
    (array([521.,  nan]), {})
    """
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "iuf":
        return variable
    attrs, values = variable.attrs, _signed(variable)
    missing = _missing(variable, values, name)
    if not (declares(variable) or missing.any()):
        return variable
    scale, offset = packing(attrs, name)
    if missing.any() or (scale, offset) != (1, 0):
        values = np.where(missing, np.nan, values.astype(np.float64)) * scale + offset
    spent = _DECLARATIONS | set(_FLAGS if _flags_are_codes(variable) else ())
    kept = {key: value for key, value in attrs.items() if key not in spent}
    return xr.Variable(variable.dims, values, kept)


def with_decoded(ds: xr.Dataset, names: Iterable[Hashable], *, classes: bool = False) -> xr.Dataset:
    """The Dataset with these variables decoded: the very same one, if they need nothing.

    With `classes`, those that name their classes become text.
    """
    for name in list(names):
        variable = ds.variables[name]
        if (plain := (labelled if classes else decoded)(variable, name)) is not variable:
            ds = ds.assign_coords({name: plain}) if name in ds.coords else ds.assign({name: plain})
    return ds


def stored_numbers(variable: xr.Variable, name: Hashable = "value") -> NDArray[Any]:
    """The numbers in the file, which xarray may have unpacked."""
    values, encoding = _signed(variable), variable.encoding
    scale, offset = packing(encoding, name)
    if (scale, offset) == (1, 0):
        return values
    stored = (values.astype(np.float64) - offset) / scale
    whole = np.round(stored)
    if np.dtype(encoding.get("dtype", variable.dtype)).kind in "iu":
        return np.asarray(whole)
    return np.where(np.isclose(stored, whole, rtol=1e-6, atol=0), whole, stored)


def class_names(variable: xr.Variable) -> dict[float, str]:
    """The name of each number, if CF's `flag_values` and `flag_meanings` make it a factor."""
    values, meanings = _numbers(variable.attrs, ["flag_values"]), variable.attrs.get(_FLAGS[1], "")
    names = [str(name) for name in np.ravel(meanings)]
    if len(names) == 1:
        # CF parts them by spaces, but many files use commas.
        names = [name.strip() for name in names[0].split("," if "," in names[0] else None)]
    if variable.dtype.kind not in "iuf" or "flag_masks" in variable.attrs or is_censoring(variable):
        return {}
    if len(names) != len(values) or _flags_are_codes(variable):
        return {}
    return dict(zip(_unsigned(values, variable).tolist(), names, strict=True))


def named_classes(values: NDArray[Any], names: Mapping[float, str]) -> NDArray[Any]:
    """Text for each number: its name, itself if it has none, and "" if it is missing.

    >>> named_classes(np.array([1, 7, np.nan]), {1: "clay"}).tolist()
    ['clay', '7', '']
    """
    levels, codes = np.unique(values, return_inverse=True)
    texts = ["" if np.isnan(each) else names.get(each, f"{each:.15g}") for each in levels.tolist()]
    return np.array(texts, dtype=object)[codes].reshape(values.shape)


def labelled(variable: xr.Variable, name: Hashable = "value") -> xr.Variable:
    """`decoded`, and as text if the variable names its classes."""
    names, plain = class_names(variable), decoded(variable, name)
    if not names:
        return plain
    attrs = {key: value for key, value in plain.attrs.items() if key not in _FLAGS}
    values = named_classes(plain.to_numpy(), names)
    return xr.Variable(plain.dims, values, attrs | {"categorical": 1})


def _flags_are_codes(variable: xr.Variable) -> bool:
    """Beside a measurement, which has units or is packed, flags such as "cloud" mark its gaps."""
    stated = variable.encoding | variable.attrs
    if "flag_values" not in stated or "flag_masks" in stated:
        return False
    units = str(stated.get("units", "1")).strip()
    measured = units != "1" and conversion(units, units) is not None
    return measured or bool((_numbers(stated, _SCALES) != 1).any())


def _signed(variable: xr.Variable) -> NDArray[Any]:
    values = variable.to_numpy()
    if values.dtype.kind in "iu" and "_Unsigned" in variable.attrs:
        sign = "u" if _is_unsigned(variable.attrs) else "i"
        return values.astype(f"{sign}{values.dtype.itemsize}")
    return values


def _unsigned(numbers: NDArray[np.float64], variable: xr.Variable) -> NDArray[np.float64]:
    """An attribute's numbers, which have the stored type, as the variable's own are meant."""
    kind = np.dtype(variable.encoding.get("dtype", variable.dtype))
    if kind.kind == "i" and _is_unsigned(variable.encoding | variable.attrs):
        return np.where(numbers < 0, numbers + 256.0**kind.itemsize, numbers)
    return numbers


def _missing(variable: xr.Variable, values: NDArray[Any], name: Hashable) -> NDArray[np.bool_]:
    """Codes and limits speak of the numbers in the file, which xarray may have unpacked."""
    attrs, encoding = variable.attrs, variable.encoding
    stated = encoding | attrs
    kind = np.dtype(encoding.get("dtype", variable.dtype))
    stored = stored_numbers(variable, name)

    def as_stored(keys: Iterable[str]) -> NDArray[np.float64]:
        return _unsigned(_numbers(attrs, keys), variable)

    codes = [_UNWRITTEN_FLOAT, *as_stored(_CODES)]
    if _flags_are_codes(variable):
        codes.extend(as_stored(["flag_values"]))
    if "dtype" in encoding and "_FillValue" not in stated and kind.str[1:] in _UNWRITTEN:
        codes.append(_UNWRITTEN[kind.str[1:]])
    missing = np.zeros(values.shape, dtype=bool)
    for code in codes:
        missing |= _equals(stored, code)

    low, high = (as_stored([key])[:1] for key in _LIMITS[1:])
    if len(both := as_stored(_LIMITS[:1])) == 2:
        low, high = both[:1], both[1:]
    if not (low.size or high.size):
        return missing
    outside = _outside(stored, low, high)
    whole = all(np.asarray(attrs[key]).dtype.kind in "iu" for key in _LIMITS if key in attrs)
    if kind.kind in "iu" and not whole:
        # CF wants limits in the stored type. Those in another are often for the true values.
        scale, offset = packing(attrs, name)
        true = _outside(values.astype(np.float64) * scale + offset, low, high)
        outside = min(outside, true, key=np.count_nonzero)
    elif kind.kind == "f" and whole and (outside | missing | np.isnan(stored)).all():
        # Arithmetic on an unpacked variable loses the packing, but keeps the packed limits.
        return missing
    return missing | outside


def _outside(
    values: NDArray[Any], low: NDArray[np.float64], high: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Each limit is one number or none, and is rounded as the values were."""
    kind = values.dtype if values.dtype.kind == "f" else np.dtype(np.float64)
    with np.errstate(over="ignore"):
        below = values < low.astype(kind).max(initial=-np.inf)
        return np.asarray(below | (values > high.astype(kind).min(initial=np.inf)))


def _equals(values: NDArray[Any], code: float) -> Any:
    """A code may have passed through single precision, and a vast one through short text."""
    with np.errstate(over="ignore"):
        if 1e30 < abs(code) < np.inf:
            return np.abs(values / np.float64(code) - 1) < 1e-5
        same = values == np.float64(code)
        return same | (values == np.float32(code)) if values.dtype.kind == "f" else same


def _is_unsigned(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def packing(attrs: Mapping[Any, Any], name: Hashable) -> tuple[float, float]:
    """The scale and the offset that these attributes state."""
    found = []
    for keys, usual in [(_SCALES, 1.0), (_OFFSETS, 0.0)]:
        key = next((key for key in keys if attrs.get(key) is not None), None)
        numbers = np.unique(_numbers(attrs, [key]) if key else [usual])
        if len(numbers) != 1 or not np.isfinite(numbers[0]) or (usual and not numbers[0]):
            raise refusal("column.bad_packing", attribute=key, name=name, value=repr(attrs[key]))
        found.append(float(numbers[0]))
    return found[0], found[1]


def _numbers(attrs: Mapping[Any, Any], keys: Iterable[str]) -> NDArray[np.float64]:
    """The numbers in these attributes. GDAL gives them as text, such as "{0,50}"."""
    numbers = []
    for key in keys:
        value = attrs.get(key, [])
        items = value.strip("{}[]()").replace(",", " ").split() if isinstance(value, str) else value
        for item in np.ravel(items):
            try:
                numbers.append(float(item))
            except (TypeError, ValueError):
                continue
    return np.array(numbers, dtype=np.float64)
