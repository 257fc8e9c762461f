"""New measurements added to a campaign, without losing or changing those that it has."""

import contextlib
import itertools
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.cells.headers import legal_name, split_units
from geoxr.intake.cells.limit_cells import limit_texts
from geoxr.intake.cells.limits import Sides, censoring_of, is_censoring, set_marked
from geoxr.intake.cells.table import absent, cell_text, take
from geoxr.intake.columns import is_measurement
from geoxr.intake.long_table import Rows, label_order
from geoxr.intake.occasions import is_occasion
from geoxr.intake.same_labels import shared_numbers
from geoxr.intake.storage.conventions import with_conventions
from geoxr.intake.storage.format_version import with_version
from geoxr.notices import Notice


def merged(ds: xr.Dataset, new: xr.Dataset, title: str | Notice) -> xr.Dataset:
    """The campaign with the variables of `new`, whose sites are its own, in their order."""
    encoding, ds = ds.encoding, ds.copy()
    for dim in [str(dim) for dim in new.dims if dim != "site"]:
        ds, new = _aligned(ds, new, dim, title)
    renamed, similar = {}, _similar_names(ds, new)
    # Another depth's results must not fill the gaps in this one's.
    same_occasion = not any(_is_other_occasion(ds, new, str(key)) for key in new.data_vars)
    for key in [key for key in new.data_vars if not is_censoring(new[key])]:
        name, variable = str(key), new.variables[key].copy(deep=False)
        sides = censoring_of(new, name)
        if name in ds.variables or name in ds.dims:
            values = variable.to_numpy()
            # One season's table names its season, which is no measurement.
            if "site" not in ds[name].dims and len(set(values[~absent(values)].tolist())) <= 1:
                _check_season(ds[name], values[~absent(values)][:1], title)
                continue
            if (
                name in ds.data_vars
                and (both := _combined_with_limits(ds, name, variable, sides)) is not None
                and (same_occasion or _equal(both[0], ds.variables[name]))
            ):
                variable, sides = both
            else:
                name = renamed[key] = _free_name(name, variable, {*ds.variables, *new.variables})
        set_marked(ds, name, variable, sides)
    if renamed:
        warn(notices.warning("join.renamed", old=renamed, source=title, new=renamed.values()))
    for name, old in similar.items():
        warn(
            notices.warning("join.similar_name", old=old, new=name, source=title, term=_term(name))
        )
    ds.encoding = dict(encoding)
    return with_conventions(with_version(ds))


def _similar_names(ds: xr.Dataset, new: xr.Dataset) -> dict[str, str]:
    """The new headers that differ from an old one only in units or letter case, with that one."""

    def header(ds: xr.Dataset, key: Any) -> str:
        stated = str(ds[key].attrs.get("source_name", key))
        return stated if legal_name(stated) == key else str(key)

    def stem(key: Any) -> str:
        return split_units(str(key))[0].casefold()

    old = [k for k, v in ds.data_vars.items() if "site" in v.dims and is_measurement(v)]
    return {
        header(new, key): header(ds, other)
        for key in new.data_vars
        for other in old
        if key not in ds.variables and stem(key) == stem(other)
        if not _equal(ds.variables[other], new.variables[key])
    }


def _equal(one: Any, other: Any) -> bool:
    return bool(one.equals(other))


def _term(header: str) -> str:
    return header if header.isidentifier() else f"`{header}`"


def _is_other_occasion(ds: xr.Dataset, new: xr.Dataset, name: str) -> bool:
    """Whether both have this column of years or depths, and it differs at each site."""
    if not (is_occasion(name) and name in ds.data_vars and ds[name].dims == new[name].dims):
        return False
    ours, theirs = shared_numbers(ds[name].to_numpy().ravel(), new[name].to_numpy().ravel())
    both = (ours >= 0) & (theirs >= 0)
    return bool(both.any() and (ours != theirs)[both].all())


def _check_season(ours: xr.DataArray, label: Any, title: str | Notice) -> None:
    """Warn where a campaign of one season is joined with a table of another."""
    if not ours.ndim and label.size and np.not_equal(*shared_numbers(ours.values[None], label)):
        warn(
            notices.warning(
                "join.other_season",
                dimension=ours.name,
                ours=ours.values[None],
                source=title,
                theirs=label,
            )
        )


def _free_name(name: str, variable: xr.Variable, taken: set[Any]) -> str:
    """Also drops the header, by which a formula would take this variable for the older one."""
    variable.attrs.setdefault("joined_from", variable.attrs.pop("source_name", name))
    names = (legal_name(f"{split_units(name)[0]}_{count}") for count in itertools.count(2))
    return next(each for each in names if each not in taken)


def _combined_with_limits(
    ds: xr.Dataset, name: str, new: xr.Variable, sides: Sides | None
) -> tuple[xr.Variable, Sides | None] | None:
    """`_combined` with the campaign's variable, in which a limit agrees only with that limit."""
    old, own = ds.variables[name], censoring_of(ds, name)
    if own is None and sides is None:
        return None if (both := _combined(old, new)) is None else (both, None)
    pairs = [(old, own), (new, sides)]
    if {old.dtype.kind, new.dtype.kind} & {*"OU"}:
        strays = {k: v for k, v in (old.attrs | new.attrs).items() if k.startswith("stray_")}
        texts = [
            v if s is None else xr.Variable(v.dims, limit_texts(v.to_numpy(), s), v.attrs | strays)
            for v, s in pairs
        ]
        return None if (both := _combined(*texts)) is None else (both, None)
    marks = [
        xr.Variable(v.dims, np.where(absent(v.to_numpy()), np.nan, 0 if s is None else s))
        for v, s in pairs
    ]
    if (both := _combined(old, new)) is None or (marked := _combined(*marks)) is None:
        return None
    return both, np.nan_to_num(marked.to_numpy()).astype(np.int8)


def _combined(old: xr.Variable, new: xr.Variable) -> xr.Variable | None:
    """One variable of two that agree wherever both have a value, such as two batches of samples."""
    if "radius" in old.attrs and "radius" in new.attrs and old.dtype.kind == new.dtype.kind == "i":
        return _combined_counts(old, new)
    if strays := next((v.attrs for v in (old, new) if "stray_cell" in v.attrs), None):
        # One batch's "ND" must be found in the whole column, not split it in two.
        old, new = (_as_text(v, strays) for v in (old, new))
    kinds = {"f" if v.dtype.kind in "iub" else v.dtype.kind.replace("U", "O") for v in (old, new)}
    alike = old.attrs.get("units") == new.attrs.get("units") and "geoxr_step" not in old.attrs
    if not (alike and len(kinds) == 1 and set(old.dims) == set(new.dims)):
        return None
    ours, theirs = old.to_numpy(), new.transpose(*old.dims).to_numpy()
    gaps = absent(ours)
    if ((ours != theirs) & ~gaps & ~absent(theirs)).any():
        return None
    return xr.Variable(old.dims, np.where(gaps, theirs, ours), old.attrs) if gaps.any() else old


def _combined_counts(old: xr.Variable, new: xr.Variable) -> xr.Variable | None:
    """For the logs of two parts of a field, each of which counts no points in the other."""
    if set(old.dims) != set(new.dims):
        return None
    ours, theirs = old.to_numpy(), new.transpose(*old.dims).to_numpy()
    clash = ((ours != theirs) & (ours > 0) & (theirs > 0)).any()
    return None if clash else xr.Variable(old.dims, np.maximum(ours, theirs), old.attrs)


def _as_text(variable: xr.Variable, strays: dict[Any, Any]) -> xr.Variable:
    values = variable.to_numpy()
    if values.dtype.kind not in "iuf":
        return variable
    texts = np.where(absent(values), "", np.frompyfunc(cell_text, 1, 1)(values))
    marks = {key: value for key, value in strays.items() if key.startswith("stray_")}
    return xr.Variable(variable.dims, texts, variable.attrs | marks)


def _aligned(
    ds: xr.Dataset, new: xr.Dataset, dim: str, title: str | Notice
) -> tuple[xr.Dataset, xr.Dataset]:
    """Both on the labels of either. Results hold the campaign to the labels that it has."""
    if dim not in ds.variables and dim not in ds.dims:
        return ds.assign_coords({dim: new.variables[dim]}), new
    old = ds[dim].variable
    if old.dims not in [(), (dim,)] or "geoxr_step" in old.attrs:
        raise refusal("join.dimension_name_taken", name=dim)
    labels, given = np.atleast_1d(old.to_numpy()), new[dim].to_numpy()
    ours, theirs = shared_numbers(labels, given)
    where = {number: at for at, number in enumerate(theirs.tolist())}
    rows = np.array([where.get(number, -1) for number in ours.tolist()], dtype=np.intp)
    extra = np.flatnonzero(~np.isin(theirs, ours))
    held = not old.ndim or any(
        dim in v.dims and "geoxr_step" in v.attrs for v in ds.variables.values()
    )
    if held and (rows < 0).all():
        raise refusal(
            "join.no_shared_label", dimension=dim, ours=labels, source=title, theirs=given
        )
    if held and old.ndim and extra.size:
        warn(
            notices.warning(
                "join.labels_left_out", dimension=dim, labels=given[extra], source=title
            )
        )
    if not old.ndim:
        return ds, new.isel({dim: rows[0]}, drop=True)
    if extra.size and not held:
        more = given[extra]
        if labels.dtype.kind in "iuf" and more.dtype.kind in "OU":
            with contextlib.suppress(ValueError):
                more = more.astype(labels.dtype)
        if labels.dtype.kind != more.dtype.kind and {labels.dtype.kind, more.dtype.kind} - {*"iuf"}:
            labels, more = (each.astype(str).astype(object) for each in (labels, more))
        order = label_order(labels := np.concatenate([labels, more]))
        own = np.where(order < len(rows), order, -1)
        rows = np.concatenate([rows, extra])[order]
        ds = _taken(ds, dim, own, xr.Variable(dim, labels[order], old.attrs))
    return ds, _taken(new, dim, rows, ds[dim].variable)


def _taken(ds: xr.Dataset, dim: str, rows: Rows, labels: xr.Variable) -> xr.Dataset:
    """Like `reindex`, which would fill text with NaN."""

    def moved(v: xr.Variable) -> xr.Variable:
        if dim not in v.dims:
            return v
        values = take(v.to_numpy(), rows, v.dims.index(dim))
        values = np.nan_to_num(values).astype(np.int8) if is_censoring(v) else values
        return xr.Variable(v.dims, values, v.attrs)

    coords = {name: labels if name == dim else moved(ds.variables[name]) for name in ds.coords}
    return xr.Dataset({name: moved(ds.variables[name]) for name in ds.data_vars}, coords, ds.attrs)
