"""The gridded results of a Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.restoring import restored
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.notices import Notice
from geoxr.results import record


def gridded(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A current result of `predict` or `zones` on (grid_y, grid_x)."""
    record.require(ds, "zones" if name == "zone_class" else "predict")
    if set(ds[name].dims) != {"grid_y", "grid_x"} or not ds[name].notnull().any():
        raise refusal("results.not_gridded", call=record.again("predict"))
    return ds[name].transpose("grid_y", "grid_x")


def cell_widths(ds: xr.Dataset, axis: str) -> Floats:
    """The width of each column or row of cells, which is negative where the axis descends."""
    centres = ds[f"grid_{axis}"].to_numpy()
    stored = record.read(ds, "predict") or {"options": {}}
    made = stored.get("integrity", {}).get("spacing", {}).get(f"grid_{axis}")
    if len(centres) > 1:
        # A map that is thinned evenly is a coarser map, but a gap would widen the cells beside it.
        if made and np.ptp(np.diff(centres)) > made / 2:
            raise refusal("results.uneven_grid", dim=f"grid_{axis}")
        widths: Floats = np.gradient(centres)
        return widths
    across = np.abs(np.diff(ds["grid_y" if axis == "x" else "grid_x"].to_numpy()))
    spacing = made or record.require(ds, "predict")["options"].get("spacing")
    return np.array([spacing or (across.min() if across.size else 1.0)])


def cell_edges(ds: xr.Dataset, axis: str) -> Floats:
    """The edges of the cells along an axis."""
    centres, widths = ds[f"grid_{axis}"].to_numpy(), cell_widths(ds, axis)
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([centres[:1] - widths[0] / 2, inner, centres[-1:] + widths[-1] / 2])


def boundary_of(ds: xr.Dataset) -> Any:
    """The boundary that `predict` was given, or None. Labels that each had their own give all."""
    import shapely

    if slices.dims_of(ds, "predict"):
        owns = dict.fromkeys(boundary_of(part) for _, part in slices.each(ds, "predict"))
        return shapely.union_all(list(owns)) if len(owns) > 1 else next(iter(owns), None)
    text = (record.read(ds, "predict") or {}).get("options", {}).get("boundary")
    return shapely.from_wkt(text, on_invalid="ignore") if isinstance(text, str) else None


def matching_maps(a: object, b: object) -> tuple[xr.DataArray, xr.DataArray]:
    """Two maps, from Datasets or arrays, checked to be on the same cells."""
    first, second = _as_map(a), _as_map(b)
    if set(first.dims) == set(second.dims):
        first, second = (m.sortby([d for d in m.dims if d in m.coords]) for m in (first, second))
        second = second.transpose(*first.dims)
        axes = [name for name in (*first.dims, "pred_x", "pred_y") if name in first.coords]
        if first.shape == second.shape and all(_same(first, second, name) for name in axes):
            return first, second
    raise refusal("results.grids_differ", first=_outline(first), second=_outline(second))


def _as_map(source: object) -> xr.DataArray:
    if isinstance(source, xr.DataArray):
        return source
    if not isinstance(source, xr.Dataset):
        raise refusal("results.not_a_map", kind=type(source).__name__)
    source = slices.unpacked(restored(source))
    if "pred_mean" not in source or ("site" in source.dims and record.read(source, "predict")):
        record.require(source, "predict")
    return source["pred_mean"]


def _same(a: xr.DataArray, b: xr.DataArray, name: Any) -> bool:
    if name not in b.coords or a[name].dtype.kind != "f":
        return name in b.coords and np.array_equal(a[name], b[name])
    tolerance = 1e-7 * float(a[name].max() - a[name].min())
    return np.allclose(a[name], b[name], rtol=1e-12, atol=tolerance, equal_nan=True)


def _outline(array: xr.DataArray) -> Notice:
    axes = [
        notices.phrase(
            "results.axis", dim=dim, first=array[dim].values[0], last=array[dim].values[-1]
        )
        for dim in array.dims
        if array.size
    ]
    return notices.phrase("results.grid", shape=" × ".join(map(str, array.shape)), axes=axes)
