"""The fitted semivariogram, for any sum of terms."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.notices.names import heading
from geoxr.plot import canvas
from geoxr.results import record
from geoxr.results.model_names import covariance_phrase
from geoxr.results.residuals import is_latent, trend_residuals
from geoxr.results.sample import formula_of
from geoxr.results.state import State, stored_options
from geoxr.text import Numeral

Curve = tuple[Floats, Floats, dict[str, Any]]
# A curve's values for a ground's covariance and rows, at some lags.
Model = Callable[[Covariance, Rows, Floats], Floats]


def fitted_curves(
    ds: xr.Dataset, directions: list[Any], longest: float, model: Model | None = None
) -> list[Curve]:
    """Each curve's distances, values and look, if the fit describes the variogram's variable.

    Where grounds differ, the main curve is the mean of theirs, as the sample variogram pools them.
    A `model` gives other values than the semivariance, along the same directions.
    """
    if (label := _label(ds)) is None:
        return []
    state = State.of(ds)
    covariance, rows = state.fitted.covariance, state.sample.field.rows
    grounds = [(covariance.on(at), rows.alone(at)) for at in rows.by_ground]
    model = model or partial(_gamma, added=trend_residuals(ds)[1])
    curves: list[Curve] = []
    for angle, look in _headings(covariance, directions, label):
        toward = np.round([np.sin(np.radians(angle)), np.cos(np.radians(angle))], 12)
        distance = np.linspace(0, longest, 200)
        if rows.lattices and angle % 90 == 0:
            # Plots are whole steps apart, and a negative correlation means nothing between them.
            step = min(abs(float(each.step @ toward)) for each in rows.lattices)
            reach = max(float(np.ptp(own.points @ toward)) for _, own in grounds)
            distance = np.arange(step, min(longest, reach) + step / 100, step)
            look |= {"marker": "."}
        each = [model(own, part, np.outer(distance, toward)) for own, part in grounds]
        if covariance.sum.grounds:
            name = notices.phrase("dependence.each_ground", name=state.options.within)
            for gamma in each:
                thin = {"color": look["color"], "ls": look.get("ls", "-"), "lw": 0.6, "alpha": 0.4}
                thin["label"] = None if curves else _wrapped(name)
                curves.append((distance, gamma, thin))
        mean = np.average(each, axis=0, weights=[len(part) for _, part in grounds])
        curves.append((distance, mean, {"lw": 1.5} | look))
    return curves


def direction_label(direction: Any) -> str:
    """What a legend calls the sample variogram in a direction."""
    return canvas.worded(heading("sample") if direction == "all" else Numeral(f"{direction:g}°"))


def _gamma(covariance: Covariance, rows: Rows, lags: Floats, added: float) -> Floats:
    """Half the expected squared difference of two sites of one ground, at these lags."""
    sill = covariance.nugget + covariance.partial_sill + rows.column("known").mean() + added
    # Most pairs of sites are in two passes.
    gamma: Floats = sill + covariance.pass_variance - signal_at(covariance, rows, lags)
    return gamma


def signal_at(covariance: Covariance, rows: Rows, lags: Floats) -> Floats:
    """The covariance of the signal at two sites of one ground, at these lags."""
    origin = rows.lattices[0].origin if rows.lattices else np.zeros(2)
    signal: Floats = covariance.signal(rows.targets(origin[None]), rows.targets(origin + lags))[0]
    return signal


def _headings(
    covariance: Covariance, directions: list[Any], label: Notice
) -> Iterator[tuple[float, dict[str, Any]]]:
    """The direction and the look of each fitted curve."""
    if covariance.structures and covariance.on(0).anisotropy is None:
        yield 0.0, {"color": "black", "label": _wrapped(label)}
    elif directions != ["all"]:
        name = _wrapped(notices.phrase("plot.curve_by_direction", curve=label))
        for at, angle in enumerate(directions):
            yield angle, {"color": canvas.COLORS[at % 6], "label": None if at else name}
    elif covariance.anisotropy:
        for turn, dashes in [(0, "-"), (90, "--")]:
            angle = (covariance.anisotropy[0] + turn) % 180
            name = _wrapped(notices.phrase("plot.curve_at", curve=label, angle=angle))
            yield angle, {"color": "black", "ls": dashes, "label": name}
    else:
        along_x = _wrapped(notices.phrase("dependence.along_x", curve=label))
        along_y = _wrapped(notices.phrase("dependence.along_y", curve=label))
        yield 90.0, {"color": "black", "label": along_x}
        yield 0.0, {"color": "black", "ls": "--", "label": along_y}


def _label(ds: xr.Dataset) -> Notice | None:
    """What to call the fitted curve, or None if it does not describe the variogram's variable."""
    if "fit" not in record.present(ds):
        return None
    stored, options = record.require(ds, "variogram"), stored_options(ds)
    formula = formula_of(ds, options.formula)
    # A measurement's own variogram pairs the sites of different grounds too.
    comparable = options.boxcox is None and options.within is None and not is_latent(ds)
    if stored.get("needs") == "fit":
        less = "random" if formula.random else None
    elif stored.get("expression") == formula.response.label and comparable:
        less = "trend" if formula.factors or formula.random else None
    else:
        return None
    name = covariance_phrase(ds)
    if options.error_sd:
        name = notices.phrase("dependence.with_known_errors", covariance=name)
    if is_latent(ds):
        name = notices.phrase("counted.curve", covariance=name, counts=options.counts)
    if options.along:
        name = notices.phrase("along.with_passes", covariance=name)
    return notices.phrase("plot.curve", covariance=name, less=less)


def _wrapped(label: Notice) -> str:
    """A label that leaves room for the legend's other column."""
    return canvas.text(label, width=28)
