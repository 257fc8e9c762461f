"""All that the page's template and its script are given of the map."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.report.cases import Case
from geoxr.report.explorer import packing
from geoxr.report.explorer.frame import Frame, outline
from geoxr.report.explorer.layers import View, palette, view_of
from geoxr.report.explorer.still import Still
from geoxr.results.maps import cell_edges

# Characters for the predicted places and for the samples. With the figures they stay below 5 MB.
_PLACES_BUDGET, _SAMPLES_BUDGET = 1_300_000, 1_400_000
# No more cells are kept than a screen could show, nor more of all labels than would fit.
_MOST_CELLS, _MOST_OF_ALL = 250_000, 1_200_000
# More samples than this would hide the map under them, and more rings would hide each other.
_MOST_DOTTED, _MOST_RINGED = 1500, 20


@dataclass(frozen=True)
class Places:
    """Every `stride`th of the predicted points, or of the cells along each axis.

    `x` and `y` are in pixels: of the points, or of the cells' edges, which are made to ascend.
    """

    gridded: bool
    index: Any
    x: Floats
    y: Floats
    stride: int

    @classmethod
    def of(cls, ds: xr.Dataset, frame: Frame, stride: int) -> Self:
        if "location" in ds["pred_mean"].dims:
            points = np.column_stack([ds["pred_x"], ds["pred_y"]])[::stride]
            x, y = frame.pixels(points).T
            return cls(False, slice(None, None, stride), x, y, stride)
        x = (cell_edges(ds, "x") - frame.left) / frame.pixel
        y = (frame.top - cell_edges(ds, "y")) / frame.pixel
        (x, columns), (y, rows) = _thinned(x, stride), _thinned(y, stride)
        return cls(True, np.ix_(rows, columns), x, y, stride)


@dataclass(frozen=True)
class Content:
    """`data` is for the script. The rest is what shows without one."""

    frame: Frame
    views: list[View]
    labels: list[str]
    still: str
    outline: str
    bounded: bool
    scale_bar: tuple[float, str]
    north: float | None
    rings: list[list[tuple[float, float, str]]]
    notes: list[str]
    data: dict[str, Any]

    @classmethod
    def of(cls, cases: list[Case], total: int) -> Self:
        """For these cases, which are the first of `total`."""
        import shapely

        views, whole = [view_of(case) for case in cases], cases[0].ds
        mapped = next((case.ds for case in cases if "predict" in case.steps), None)
        points = np.column_stack([whole["x"], whole["y"]])
        used = np.logical_or.reduce([case.state.sample.used for case in cases])
        area, bounded = outline(whole if mapped is None else mapped, points[used])
        shown = [points[used], shapely.get_coordinates(area)]
        frame = Frame.around(np.vstack(shown + [_corners(case) for case in cases]))
        pixels, index = frame.pixels(points), whole.get_index("site")
        suspects = [index.get_indexer(case.suspects or []) for case in cases]
        kept, samples, sampled = _packed_samples(whole, frame, views, used, suspects)
        places, packed = (
            (None, [{}] * len(views)) if mapped is None else _packed_places(mapped, frame, views)
        )
        count = max(int(case.state.sample.used.sum()) for case in cases)
        data = {
            "frame": asdict(frame) | {"decimals": _coordinate_decimals(frame)},
            "palettes": {each.palette: palette(each.palette) for v in views for each in v.layers},
            "samples": samples | {"radius": _radius(count), "dot": _dot(count)},
            "ringed": _MOST_RINGED,
            "places": places and _geometry(places),
            "views": [
                _described(case, view, own | more, np.searchsorted(kept, rows[np.isin(rows, kept)]))
                for case, view, own, more, rows in zip(
                    cases, views, sampled, packed, suspects, strict=True
                )
            ],
        }
        rings = [
            [(pixels[row, 0], pixels[row, 1], str(index[row])) for row in rows[:_MOST_RINGED]]
            for rows in suspects
        ]
        notes = [f"Only the first {len(cases)} of {total:,} labels are here."] * (
            total > len(cases)
        )
        if places and places.stride > 1:
            what = "cells each way" if places.gridded else "points"
            notes.append(f"To stay small, this page holds one in {places.stride} {what}.")
        if len(kept) < used.sum():
            notes.append(f"This page holds {len(kept):,} of the {used.sum():,} samples.")
        still = _still(frame, views[0], places, pixels, count)
        return cls(
            frame,
            views,
            [str(case.label) for case in cases],
            still,
            frame.path(area),
            bounded,
            frame.scale_bar(whole),
            frame.north(whole),
            rings,
            notes,
            data,
        )


def _corners(case: Case) -> Floats:
    """Of the places that have a prediction."""
    if "predict" not in case.steps:
        return np.empty((0, 2))
    ds, known = case.ds, case.ds["pred_mean"].notnull()
    if "location" in known.dims:
        return np.column_stack([ds[f"pred_{axis}"][known] for axis in "xy"])
    ends = []
    for axis, other in ("xy", "yx"):
        held = np.flatnonzero(known.any(f"grid_{other}"))
        ends.append(cell_edges(ds, axis)[np.append(held[:1], held[-1:] + 1)])
    return np.column_stack(ends)


def _thinned(edges: Floats, stride: int) -> tuple[Floats, Integers]:
    """The edges of blocks of cells, and the cell in the middle of each."""
    starts = np.append(np.arange(0, len(edges) - 1, stride), len(edges) - 1)
    way = 1 if edges[-1] > edges[0] else -1
    return edges[starts][::way], ((starts[:-1] + starts[1:] - 1) // 2)[::way]


def _size(content: Any) -> int:
    return len(json.dumps(content))


def _packed_places(
    ds: xr.Dataset, frame: Frame, views: list[View]
) -> tuple[Places, list[dict[str, Any]]]:
    axes = ds["pred_mean"].ndim
    excess = ds["pred_mean"].size / min(_MOST_CELLS, _MOST_OF_ALL / len(views))
    stride = math.ceil(excess ** (1 / axes))
    while True:
        places = Places.of(ds, frame, stride)
        packed = [
            {
                name: packing.numbers(
                    values[places.index], view.decimals * (name in ("mean", "lower", "upper"))
                )
                for name, values in view.places.items()
                if name != "width"
            }
            for view in views
        ]
        excess = _size([packed, _geometry(places)]) / _PLACES_BUDGET
        if excess <= 1 or stride >= max(ds["pred_mean"].shape):
            return places, packed
        stride = math.ceil(stride * excess ** (1 / axes))


def _packed_samples(
    ds: xr.Dataset, frame: Frame, views: list[View], used: Any, suspects: list[Integers]
) -> tuple[Integers, dict[str, Any], list[dict[str, Any]]]:
    """The rows that are kept, their labels and places, and each view's values at them."""
    # If some must go, those to re-check stay, and the others are drawn by lot.
    order = np.random.default_rng(0).permutation(np.flatnonzero(used))
    named = np.unique(np.concatenate([rows[:_MOST_RINGED] for rows in suspects]))
    count, decimals = min(len(order), 2 * _MOST_CELLS), _coordinate_decimals(frame)
    while True:
        kept = np.union1d(order[:count], named)
        labels = [str(label) for label in ds["site"].to_numpy()[kept].tolist()]
        samples = {axis: packing.numbers(ds[axis].to_numpy()[kept], decimals) for axis in "xy"}
        samples["labels"] = {"bytes": packing.texts(labels)}
        packed = [
            {name: packing.numbers(own[kept], view.decimals) for name, own in view.samples.items()}
            for view in views
        ]
        excess = _size([samples, packed]) / _SAMPLES_BUDGET
        if excess <= 1 or not count:
            return kept, samples, packed
        count = int(0.95 * count / excess)


def _coordinate_decimals(frame: Frame) -> int:
    """Enough to place a sample within a third of a pixel."""
    return max(-math.floor(math.log10(frame.pixel / 1.5)), 0)


def _geometry(places: Places) -> dict[str, Any]:
    x, y = (packing.numbers(values, 2) for values in (places.x, places.y))
    return {"gridded": places.gridded, "x": x, "y": y, "radius": _radius(len(places.x))}


def _radius(count: int) -> float:
    """Of a coloured dot in pixels, so that this many roughly fill the map."""
    return float(np.clip(260 / count**0.5, 2.2, 13))


def _dot(count: int) -> float:
    """The radius of the white dot that marks a sample on a map, or 0 if there are too many."""
    return max(0.3 * _radius(count), 2.5) if count <= _MOST_DOTTED else 0


def _described(
    case: Case, view: View, arrays: dict[str, Any], suspects: Integers
) -> dict[str, Any]:
    layers = [
        {k: getattr(each, k) for k in ("name", "title", "source", "palette", "low", "high")}
        for each in view.layers
    ]
    words = {
        k: getattr(view, k) for k in ("name", "units", "decimals", "interval", "chances", "zones")
    }
    return words | {
        "label": case.label.texts,
        "layers": layers,
        "arrays": arrays,
        "suspects": suspects.tolist(),
    }


def _still(frame: Frame, view: View, places: Places | None, pixels: Floats, count: int) -> str:
    still, measured = Still(frame, view.layers[0]), view.samples["measured"]
    pixels, measured = pixels[np.isfinite(measured)], measured[np.isfinite(measured)]
    if places is None or not view.places:
        still.dots(pixels, _radius(count), measured)
        return still.address()
    values = view.places["mean"][places.index]
    if places.gridded:
        still.cells(places.x, places.y, values)
    else:
        still.dots(
            np.nan_to_num(np.column_stack([places.x, places.y])), _radius(len(values)), values
        )
    if radius := _dot(count):
        still.dots(pixels, radius)
    return still.address()
