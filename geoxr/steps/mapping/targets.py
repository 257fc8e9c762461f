"""The last prediction's places, as simulation and averaging take them."""

from dataclasses import replace

import numpy as np

from geoxr import limits, notices
from geoxr.core.estimation.sitewise.hot_spot_surface import HotSpotSurface
from geoxr.core.runtime.arrays import blocks
from geoxr.core.simulation.targets import Targets
from geoxr.errors import refusal
from geoxr.results.own_units import OFFSET
from geoxr.results.prediction import GIVEN, INTERPOLATED, Prediction
from geoxr.results.sample import column_values
from geoxr.results.whole import Part
from geoxr.steps.mapping.covariates import degrees
from geoxr.steps.mapping.ground import ground_codes
from geoxr.steps.mapping.interpolation import Interpolation, constants
from geoxr.steps.mapping.responses import Responses

_BLOCK = 32_768


def targets_of(prediction: Prediction, linked: Part) -> Targets:
    """The places with their rows of the design matrix, their levels and their covariates' error.

    They are targets of the whole fit that the prediction's label is `linked` to.
    """
    ds, state, count = prediction.ds, prediction.state, int(prediction.mapped.sum())
    sample, field = state.sample, state.fitted.field
    if count * (columns := linked.whole.field.p) > limits.DESIGN_CELLS:
        raise refusal(
            "simulation.design_too_large", rows=count, columns=columns, limit=limits.DESIGN_CELLS
        )
    points, data = prediction.points, constants(prediction.held, count)
    axes = {"x": points[:, 0], "y": points[:, 1]}
    data |= {name: axes[key] for name, key in sample.variables.items() if key in axes}
    data |= {name: function(points) for name, function in degrees(ds, sample).items()}
    for name, key in (prediction.columns(GIVEN) | prediction.columns(INTERPOLATED)).items():
        data[name] = column_values(ds[key].variable.transpose(*prediction.dims), name)[
            prediction.mapped
        ]
    interpolation = Interpolation.of_map(prediction)
    error = interpolation.error(count)
    hot_spots, basis = HotSpotSurface.of(state.fitted), np.empty((count, field.p))
    levels = tuple(each.codes(data, count) for each in sample.groupings)
    ground = ground_codes(sample.grounds, state.fitted.covariance, data, count)
    places = field.rows.targets(points, levels, ground)
    height, common = np.zeros(count), np.zeros((2, count))
    place = notices.phrase("simulation.predicted_place")
    for rows in blocks(count, _BLOCK):
        part = {name: values[rows] for name, values in data.items()}
        design = sample.design.matrix(part, len(points[rows]), lambda _: place)
        basis[rows] = design @ field.to_coefficients
        if error:
            common[0, rows] = error(points[rows], places.take(rows).ground, part)[1]
        if hot_spots:
            height[rows], variance = hot_spots(places.take(rows))
            common[1, rows] = np.sqrt(variance)
    if OFFSET in prediction.stored["variables"]:
        height += prediction[OFFSET]
    unseen = tuple(
        each.unseen(data, own) for each, own in zip(sample.groupings, levels, strict=True)
    )
    if linked.response is not None:
        unseen = (
            replace(places, levels=unseen).of_response(linked.response, len(linked.states)).levels
        )
        places, basis = linked.targets(places), linked.widened(basis)
    share, scale = interpolation.share, interpolation.scale
    targets = Targets(places, basis, height, common, share, scale, unseen)
    if responses := Responses.of(interpolation, count):
        return replace(targets, update=responses.update, shares=responses.shares)
    return replace(targets, common=common[common.any(axis=1)])
