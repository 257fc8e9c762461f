"""All that the page's template and its script are given of the map."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from geoxr import notices
from geoxr.broadcast.labels.slices import RESPONSE
from geoxr.catalog import STEPS
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.notices import Notice, Wording
from geoxr.notices.languages import marks
from geoxr.report import sections
from geoxr.report.cases import Case
from geoxr.report.explorer.frame import Frame, outline
from geoxr.report.explorer.layers import LAYER, Values, View, palette, pieces, slot, with_units
from geoxr.report.explorer.packing import decimals_for
from geoxr.report.explorer.still import Still
from geoxr.report.explorer.thinning import Places, packed_places, packed_samples
from geoxr.results.grounds import mapped_sites
from geoxr.results.incomplete import drawn_sites, limit_sides
from geoxr.results.maps import boundary_of, cell_edges

# More samples than this would hide the map under them.
_MOST_DOTTED = 1500


@dataclass(frozen=True)
class Content:
    """`data` is for the script, and has the samples of `sites`. The rest shows without one."""

    frame: Frame
    views: list[View]
    labels: list[Notice | None]
    still: str
    outline: str
    bounded: bool
    scale_bar: tuple[float, Notice]
    north: float | None
    rings: list[tuple[float, float, str]]
    sites: frozenset[str]
    caption: list[Notice]
    data: dict[str, Any]

    @classmethod
    def of(cls, cases: list[Case], total: int, wording: Wording) -> Self:
        """For these cases, which are the first of `total`."""
        import shapely

        views, whole = [view_of(case) for case in cases], cases[0].ds
        mapped = next((case.ds for case in cases if "predict" in case.steps), None)
        points = np.column_stack([whole["x"], whole["y"]])
        own, grounds, _ = zip(*(drawn_sites(case.ds) for case in cases), strict=True)
        used, ground = np.logical_or.reduce(own), np.max(grounds, axis=0)
        for sample in (case.state.sample for case in cases):
            ground[sample.used] = sample.field.rows.column("ground")
        area, bounded = outline(whole if mapped is None else mapped, points[used], ground[used])
        # Labels that are separate fields each have their own boundary.
        owns = dict.fromkeys(boundary_of(case.ds) for case in cases)
        area = shapely.union_all(list(owns)) if bounded and len(owns) > 1 else area
        shown = [points[used], shapely.get_coordinates(area)]
        frame = Frame.around(np.vstack(shown + [_corners(case) for case in cases]))
        pixels, index = frame.pixels(points), whole.get_index("site")
        suspects = [index.get_indexer(case.suspects or []) for case in cases]
        suspects = [rows[sites[rows]] for rows, sites in zip(suspects, own, strict=True)]
        rings = [(pixels[at, 0], pixels[at, 1], str(index[at])) for at in suspects[0]]
        kept, samples, sampled = packed_samples(whole, frame, views, used, suspects)
        places, packed = (
            (None, [{}] * len(views)) if mapped is None else packed_places(mapped, frame, views)
        )
        count = max(int(sites.sum()) for sites in own)
        suspects, bars = [np.searchsorted(kept, rows) for rows in suspects], frame.scale_bars(whole)
        data = {
            "frame": asdict(frame) | {"decimals": frame.decimals},
            "marks": marks(wording.language),
            "words": _script_words(wording),
            "palettes": {each.palette: palette(each.palette) for v in views for each in v.layers},
            "samples": samples | {"radius": _radius(count), "dot": _dot(count)},
            "degrees": frame.degrees(whole),
            "scale_bars": [(length, wording.text(words)) for length, words in bars],
            "places": places and places.packed() | {"radius": _radius(len(places.x))},
            "views": [
                _described(case, view, own | more, rows, wording)
                for case, view, own, more, rows in zip(
                    cases, views, sampled, packed, suspects, strict=True
                )
            ],
        }
        caption = [notices.note("explorer.boundary" if bounded else "explorer.hull")]
        if places and _dot(count):
            caption.append(notices.note("explorer.dots"))
        if not np.array_equal(mapped_sites(cases[0].ds), cases[0].state.sample.used):
            sample = cases[0].state.sample
            assert sample.grounds is not None
            levels = [sample.grounds.names[at] for at in np.unique(ground[own[0]])]
            name = sample.grounds.term.label
            caption.append(notices.note("explorer.some_grounds", name=name, levels=levels))
        if any(map(len, suspects)):
            caption.append(notices.note("explorer.rings"))
        if cases[0].label.values:
            caption.append(notices.note("explorer.own_scales"))
        if total > len(cases):
            caption.append(notices.note("explorer.first_labels", count=len(cases), total=total))
        if places and (stride := places.stride) > 1:
            caption.append(
                notices.note("explorer.thinned_places", stride=stride, gridded=places.gridded)
            )
        if len(kept) < (every := used.sum()):
            caption.append(notices.note("explorer.thinned_samples", count=len(kept), total=every))
        return cls(
            frame,
            views,
            list(map(_season, cases)),
            _still(frame, views[0], places, pixels, count),
            frame.path(area),
            bounded,
            bars[0],
            frame.north(whole),
            rings,
            frozenset(map(str, index[kept].tolist())),
            caption,
            data,
        )


def view_of(case: Case) -> View:
    """The layers of each step that has any, in the catalog's order, and last the samples."""
    own = case.own
    view = View(own.name, own.units, decimals_for(own.values))
    measured = np.where(mapped_sites(case.ds), case.state.sample.spread(own.values), np.nan)
    more = drawn_sites(case.ds)[2]
    measured[~np.isnan(more)] = own.transform.inverse(more[~np.isnan(more)])
    whole = case.state.options.counts and not (own.values % 1).any()
    view.samples["measured"] = Values(measured, 0 if whole else None)
    readings = {"measured": "explorer.sample"}
    if (sides := limit_sides(case.ds)).any():
        readings = {
            "below": "counted.read_below",
            "at": "explorer.sample",
            "above": "counted.read_above",
        }
        for side, source in enumerate(readings, -1):
            view.samples[source] = Values(np.where(sides == side, measured, np.nan))
    for source, code in readings.items():
        value = (slot(source), own.units)
        view.read(notices.phrase(code, site=slot("site"), name=own.name, value=value))
    for shown in (sections.of(step) for step in STEPS if step in case.steps):
        if hasattr(shown, "layers"):
            shown.layers(case, view)
    for source in {layer.source for layer in view.layers if layer.less}:
        view.read(notices.phrase("first_page.read_width", width=(slot(LAYER), own.units)), source)
    title = with_units(notices.phrase("explorer.measured", name=own.name), own.units)
    view.add_graded(notices.phrase("explorer.samples"), title, "measured", "viridis")
    return view


def _season(case: Case) -> Notice | None:
    """The label less its response, which each title and each reading names anyway."""
    return case.with_crop(case.season) if case.label.without([RESPONSE]).values else None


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


def _radius(count: int) -> float:
    """Of a coloured dot in pixels, so that this many roughly fill the map."""
    return float(np.clip(260 / count**0.5, 2.2, 13))


def _dot(count: int) -> float:
    """The radius of the white dot that marks a sample on a map, or 0 if there are too many."""
    return max(0.3 * _radius(count), 2.5) if count <= _MOST_DOTTED else 0


def _script_words(wording: Wording) -> dict[str, list[str]]:
    words = {
        "hint": notices.phrase("explorer.hint"),
        "recheck": notices.phrase("explorer.recheck"),
        "unpredicted": notices.phrase("explorer.unpredicted"),
        "position": notices.phrase("explorer.position", x=slot("x"), y=slot("y")),
        "degrees": notices.phrase(
            "explorer.degrees", latitude=slot("latitude"), longitude=slot("longitude")
        ),
        "unmeasured": notices.phrase("explorer.unmeasured", site=slot("site")),
        "not_found": notices.phrase("explorer.not_found", text=slot("text")),
        "drawing": notices.phrase("explorer.drawing", title=slot("title")),
    }
    return {key: pieces(sentence, wording) for key, sentence in words.items()}


def _described(
    case: Case, view: View, arrays: dict[str, Any], suspects: Integers, wording: Wording
) -> dict[str, Any]:
    """A view as the script reads it."""
    layers = [
        {key: getattr(each, key) for key in ("source", "less", "palette", "low", "high")}
        | {"name": wording.text(each.name), "title": wording.text(each.title)}
        for each in view.layers
    ]
    formats = {
        name: {
            "sampled": name in view.samples,
            "decimals": view.decimals_of(values),
            "words": {value: wording.text(word) for value, word in values.words.items()},
            "missing": values.missing and wording.text(values.missing),
        }
        for name, values in (view.samples | view.places).items()
    }
    season = _season(case)
    return {
        "label": case.label.texts,
        "season": season and wording.text(notices.phrase("explorer.season", label=season)),
        "layers": layers,
        "arrays": arrays,
        "formats": formats,
        "predicted": next(iter(view.places), None),
        "readings": [
            {"pieces": pieces(said, wording), "only": only} for said, only in view.readings
        ],
        "suspects": suspects.tolist(),
    }


def _still(frame: Frame, view: View, places: Places | None, pixels: Floats, count: int) -> str:
    layer, known = view.layers[0], np.isfinite(view.array("measured"))
    still, values, pixels = Still(frame, layer), view.array(layer.source, layer.less), pixels[known]
    if places is None or layer.source in view.samples:
        still.dots(pixels, _radius(count), values[known])
        return still.address()
    values = values[places.index]
    if places.gridded:
        still.cells(places.x, places.y, values)
    else:
        still.dots(
            np.nan_to_num(np.column_stack([places.x, places.y])), _radius(len(values)), values
        )
    if radius := _dot(count):
        still.dots(pixels, radius)
    return still.address()
