"""A campaign's columns, under the names that the user knows them by."""

import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.cells.headers import split_units, suggestion, tidy
from geoxr.intake.cells.values import NO_NUMBER, is_number, stray_cells
from geoxr.text import counted, listing

# More distinct whole numbers than this, held as text, are more likely a measurement than labels.
_NUMBERED_LEVELS = 20


def find_column(ds: xr.Dataset, name: str) -> str:
    """The variable on `site` that a name means: a header, a variable, or a header less units."""
    on_site = {str(key): v for key, v in ds.variables.items() if v.dims == ("site",)}
    headers = {key: str(v.attrs.get("source_name", key)) for key, v in on_site.items()}
    wanted = tidy(name)
    # A variable derived from a column inherits its source_name, and must not hide the column.
    for found in (
        [key for key, header in headers.items() if header == wanted != key],
        [key for key in headers if key in (name, wanted)],
        [key for key, header in headers.items() if split_units(header)[0] == wanted],
    ):
        found = [key for key in found if _renamed_from(key, headers[key])] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise GeoxrError(f"{name!r} could mean any of {listing(found)}. Use one of these.")
    known = [
        header if _renamed_from(key, header) and list(headers.values()).count(header) == 1 else key
        for key, header in headers.items()
        if key != "site" and "geoxr_step" not in on_site[key].attrs
    ]
    raise GeoxrError(f"There is no column {name!r}. {suggestion(wanted, known)}")


def _renamed_from(key: str, header: str) -> bool:
    """Whether `key` is a name that a campaign would give to the column with this header."""
    own = key in ("site", "x", "y", "longitude", "latitude")
    return own or key.lstrip("_").startswith(header.replace("/", "_").lstrip("_")[:40])


def measurements(ds: xr.Dataset) -> list[str]:
    """The user's data variables on `site`."""
    return [
        str(name)
        for name in ds.data_vars
        if ds.variables[name].dims == ("site",) and "geoxr_step" not in ds.variables[name].attrs
    ]


def selected_labels(ds: xr.Dataset) -> list[str]:
    """The dimensions, such as `year`, of which the Dataset is one label."""
    return [str(key) for key in ds.coords if not ds.variables[key].ndim and key != "crs"]


def require_clean(ds: xr.Dataset, variable: str) -> None:
    """Refuse a text column that is really numbers, lest it be taken for a factor."""
    column = ds.variables[variable]
    if column.dtype.kind not in "OUST" or hasattr(column.dtype, "categories"):
        return
    if column.attrs.get("categorical"):
        return
    header = column.attrs.get("source_name", variable)
    term = header if header.isidentifier() else f"`{header}`"
    factor = f"If the column is a factor, write C({term})."
    cells = [str(cell).strip() for cell in column.to_numpy()]
    if strays := stray_cells(cells):
        cell = strays[0]
        where = f"at site {ds['site'].values[cells.index(cell)]}"
        if column.attrs.get("stray_cell") == cell:
            where = f"in row {column.attrs['stray_row']} ({where.removeprefix('at ')})"
        others = f" Nor are {listing(strays[1:], 5)}." if strays[1:] else ""
        raise GeoxrError(
            f"Column {header!r} holds numbers, but {cell!r} {where} is not one.{others} Correct "
            f'the cell, or open the file with na_values="{cell}" to leave it out. '
            f"{_beyond_limits(cells) or factor}"
        )
    levels = set(cells) - NO_NUMBER
    if not levels or not all(map(is_number, levels)):
        return
    labels = len(levels) <= _NUMBERED_LEVELS and all(map(str.isdigit, levels))
    if not labels or "stray_cell" in column.attrs:
        raise GeoxrError(
            f"Column {header!r} holds numbers as text, such as {min(levels)!r}. Convert it to "
            f"numbers. {factor}"
        )


def _beyond_limits(cells: list[str]) -> str:
    """What leaving out the results beyond a laboratory's limit would do, if there are any."""
    low, high = (
        sum(cell.startswith(signs) for cell in cells) for signs in (("<", "≤"), (">", "≥"))
    )
    if not low + high:
        return ""
    words = ("below", "high", "half the limit") if low >= high else ("above", "low", "the limit")
    return (
        f"But leaving out {counted(max(low, high), 'result')} {words[0]} a limit makes averages "
        f"and the map too {words[1]}; a usual remedy is to write {words[2]} in such cells."
    )


def column_label(ds: xr.Dataset, variable: str) -> str:
    """The text for an axis: the long name, and the units if there are any."""
    attrs = ds.variables[variable].attrs
    name, units = attrs.get("long_name", variable), attrs.get("units")
    return str(name) if units in (None, "", "1") else f"{name} ({units})"
