"""The figures that the report shows for each step, with their captions."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.common import distinct
from geoxr.broadcast.labels.slices import RESPONSE, Label
from geoxr.catalog import STEPS
from geoxr.notices import Notice
from geoxr.plot import effects
from geoxr.plot.field_trend import field_trend
from geoxr.plot.multiples import small_multiples
from geoxr.plot.sheets import Image, images
from geoxr.report import sections
from geoxr.report.by_label import FEW
from geoxr.report.parts import Captioned
from geoxr.results import record
from geoxr.results.state import State, coefficient_labels
from geoxr.results.trial import Trial

_MOST_PANELS = 24
# Bytes for all the images. With the explorable map they stay below 5 MB, as text.
_BUDGET = 1_400_000


@dataclass(frozen=True)
class Figure:
    caption: Notice
    images: list[Image]


def all_figures(ds: xr.Dataset) -> dict[str, list[Figure]]:
    """Each step's figures. While they take too much room, the heaviest loses colours."""
    found = {step: figures(ds, step) + _across(ds, step) for step in record.present(ds)}
    lists = [figure.images for own in found.values() for figure in own]
    slots = [(own, at) for own in lists for at in range(len(own))]
    for own, at in sorted(slots, key=lambda slot: -len(slot[0][slot[1]].png)):
        if sum(len(image.png) for each in lists for image in each) > _BUDGET:
            own[at] = own[at].paletted()
    return found


def figures(ds: xr.Dataset, step: str) -> list[Figure]:
    """A few labels get all of a step's figures. More get its first, if that is of the field."""
    shown, parts = sections.of(step), distinct(ds, step)
    if not hasattr(shown, "plots"):
        return []
    if step == "describe" and slices.dims_of(ds, "fit"):
        # Its figures are of the fit's response.
        parts = list(slices.each(ds, "fit", step))
    if not parts[0][0].values:
        # The prediction's first figure would repeat the map at the top of the page.
        plots = itertools.islice(_plots(step, parts[0][1]), int(step == "predict"), None)
        return [Figure(caption, images(plot)) for plot, caption in plots]
    few, kinds = len(parts) <= FEW, dict[str, tuple[Notice, list[tuple[Label, Any]]]]()
    if not few and step == "fit":
        return _effects(parts)
    if not few and step != "variogram" and STEPS[step].stage != "map":
        return []
    for label, part in parts:
        for plot, caption in itertools.islice(_plots(step, part), None if few else 1):
            kinds.setdefault(str(caption), (caption, []))[1].append((label, plot))
    return [
        Figure(caption, images(partial(small_multiples, own[at : at + _MOST_PANELS], apart=few)))
        for caption, own in kinds.values()
        for at in range(0, len(own), _MOST_PANELS)
    ]


def _across(ds: xr.Dataset, step: str) -> list[Figure]:
    """The figures that are of several labels at once."""
    plots = getattr(sections.of(step), "plots_across", None)
    found = plots(slices.required(ds, step)) if plots else []
    return [Figure(caption, images(plot)) for plot, caption in found]


def _plots(step: str, ds: xr.Dataset) -> Iterator[Captioned]:
    """A step's own plots. Those of a trial's fit start with the field's trend."""
    if step == "fit" and "fit_spatial" in ds and Trial.of(State.of(ds).sample):
        yield partial(field_trend, ds), notices.phrase("trial.trend_plot")
    yield from sections.of(step).plots(ds)


def _effects(parts: list[tuple[Label, xr.Dataset]]) -> list[Figure]:
    """The coefficients of many labels side by side. Those of two responses share no scale."""
    responses: dict[object, list[tuple[Label, xr.Dataset]]] = {}
    for label, part in parts:
        if coefficient_labels(part) != ["Intercept"]:
            responses.setdefault(label.values.get(RESPONSE), []).append((label, part))
    plots = [
        partial(effects.by_label, own) if len(own) > 1 else partial(effects.effects, own[0][1])
        for own in list(responses.values())[:_MOST_PANELS]
    ]
    caption = notices.phrase("page.coefficients")
    return [Figure(caption, [image for plot in plots for image in images(plot)])] if plots else []
