"""A campaign's columns, under the names that the user knows them by."""

import xarray as xr

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.headers import split_units, suggestion, tidy
from geoxr.intake.cells.limit_cells import is_non_detect, limit_in
from geoxr.intake.cells.limits import is_censoring
from geoxr.intake.cells.values import NO_NUMBER, is_number, stray_cells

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
            raise refusal("column.ambiguous", name=name, columns=found)
    known = [
        header if _renamed_from(key, header) and list(headers.values()).count(header) == 1 else key
        for key, header in headers.items()
        if key != "site" and is_measurement(on_site[key])
    ]
    raise refusal("column.unknown", name=name, choices=suggestion(wanted, known))


def _renamed_from(key: str, header: str) -> bool:
    """Whether `key` is a name that a campaign would give to the column with this header."""
    own = key in ("site", "x", "y", "longitude", "latitude")
    return own or key.lstrip("_").startswith(header.replace("/", "_").lstrip("_")[:40])


def is_measurement(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a variable is the user's data, and neither a result nor the marks of limits."""
    return "geoxr_step" not in variable.attrs and not is_censoring(variable)


def measurements(ds: xr.Dataset) -> list[str]:
    """The user's data variables on `site`."""
    return [
        str(name)
        for name in ds.data_vars
        if ds.variables[name].dims == ("site",) and is_measurement(ds.variables[name])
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
    factor = notices.remedy("column.as_factor", term=term)
    cells = [str(cell).strip() for cell in column.to_numpy()]
    if strays := stray_cells(cells):
        words = [cell for cell in strays if not limit_in(cell)]
        if not words:
            raise refusal("detection.as_text", column=header, cell=strays[0], advice=factor)
        cell, *others = sorted(words, key=is_non_detect)
        site = str(ds["site"].values[cells.index(cell)])
        if is_non_detect(cell):
            name = split_units(header)[0]
            raise refusal("detection.no_limit", column=header, cell=cell, site=site, name=name)
        raise refusal(
            "column.stray_cell",
            column=header,
            cell=cell,
            site=site,
            row=int(column.attrs["stray_row"]) if column.attrs.get("stray_cell") == cell else None,
            others=others or None,
            advice=factor,
        )
    levels = set(cells) - NO_NUMBER
    if not levels or not all(map(is_number, levels)):
        return
    labels = len(levels) <= _NUMBERED_LEVELS and all(map(str.isdigit, levels))
    if not labels or "stray_cell" in column.attrs:
        raise refusal("column.numbers_as_text", column=header, example=min(levels), advice=factor)


def column_label(ds: xr.Dataset, variable: str) -> str:
    """The text for an axis: the long name, and the units if there are any."""
    attrs = ds.variables[variable].attrs
    name, units = attrs.get("long_name", variable), attrs.get("units")
    return str(name) if units in (None, "", "1") else f"{name} ({units})"
