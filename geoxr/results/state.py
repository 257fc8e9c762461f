"""A fit as later steps need it, rebuilt from the Dataset alone."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.estimation.pooling import Member, Others, Pool
from geoxr.core.estimation.responses import Response, Together
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.choice import solver_for
from geoxr.errors import GeoxrError, refusal
from geoxr.results import record
from geoxr.results.fit_options import FitOptions
from geoxr.results.memory import once, remembering
from geoxr.results.observed import success_level
from geoxr.results.sample import Sample
from geoxr.results.units import Quantity

# Where a site-wise fit keeps the fields of `Sites`.
SITE_VARIABLES = {
    "weights": "fit_weight",
    "working_weights": "fit_working_weight",
    "shift": "fit_working_shift",
    "hot_spot": "fit_hot_spot",
}

# Where a fit of counts or limits keeps its pseudo-observations.
WORKING = ("fit_working_response", "fit_working_variance")


@dataclass(frozen=True, eq=False)
class State:
    """A fit's options, data and estimates."""

    options: FitOptions
    sample: Sample
    fitted: Fitted

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self:
        """The Dataset's fit, which must still describe its data."""
        with remembering():
            return once(ds, "state", lambda: cls._rebuilt(ds))

    @classmethod
    def _rebuilt(cls, ds: xr.Dataset) -> Self:
        options = stored_options(ds)
        # Which rows are copies was settled by the fit, with the columns that it saw.
        unused = ds["site"].to_numpy()[~ds["fit_used"].to_numpy().astype(bool)]
        sample = options.sample(ds, unused)
        shape = float(ds["fit_shape"]) if "fit_shape" in record.results(ds) else None
        model, covariance, stored = options.model(shape), covariance_of(ds), record.read(ds, "fit")
        assert stored is not None
        if coefficient_labels(ds) != sample.design.labels:
            raise _edited()
        field, sites = sample.field, None
        if POWER in model.others:
            field = field.transformed(covariance[POWER])
        if field.observed is not None:
            field = field.with_working(*(ds[name].to_numpy()[sample.used] for name in WORKING))
        if model.sitewise:
            arrays = {key: ds[name].to_numpy()[sample.used] for key, name in SITE_VARIABLES.items()}
            # In format version 1, a hot spot is already in the weights.
            arrays["hot_spot"] = arrays["hot_spot"] & stored.get("relief", False)
            sites = Sites(correction=stored["correction"], gain=math.nan, **arrays)
        metric = tuple(stored["metric"]) if "metric" in stored else None
        solver = solver_for(field.rows, int(ds["fit_neighbors"]) or None, metric)
        if "together" in stored.get("shared", {}):
            own = Fitted(field, model, solver, covariance)
            return cls(options, sample, _response(ds, stored, own))
        if "shared" in stored:
            pool, others = _pool(stored)
            known, fit = ds["fit_covariance"].to_numpy(), (field, model, solver, covariance, sites)
            return cls(options, sample, Member(*fit, pool=pool, uncertainty=known, others=others))
        return cls(options, sample, Fitted(field, model, solver, covariance, sites))

    def response(self, ds: xr.Dataset, counted: str | None = None) -> Quantity:
        """What is modelled: the formula's left side, after any Box–Cox transform or link.

        `counted` is another name for what a count family counts.
        """
        if self.options.counts:
            code = "names.log_odds" if self.options.family == "binomial" else "names.log"
            return Quantity(notices.name(code, name=counted or self.counted(ds).name), None)
        measured = Quantity.of(ds, self.sample.formula.response)
        if self.fitted.field.power is None:
            return measured
        return Quantity(
            notices.name("names.box_cox", name=measured.name, power=self.fitted.field.power), None
        )

    def counted(self, ds: xr.Dataset) -> Quantity:
        """What a count family counts: the successes, or the count for each unit of an exposure."""
        formula = self.sample.formula
        response = formula.response.arguments("cbind")[0]
        counted = Quantity.of(ds, response)
        if self.options.family == "binomial":
            level = success_level(formula.response, self.sample.data)
            return Quantity(counted.name + (f" = {level}" if level else ""), None)
        exposures = [Quantity.of(ds, each.arguments("log")[0]) for each in formula.offsets]
        name = counted.name
        for each in exposures:
            code = "names.per" if each.units else "names.per_unit"
            name = notices.name(code, name=name, unit=each.units, exposure=each.name)
        return Quantity(name, None if exposures else counted.units)

    def blas(self) -> Any:
        """A context with the BLAS setting that suits this fit."""
        return blas_for(self.fitted.field.n, self.fitted.solver.neighbors)


def stored_options(ds: xr.Dataset) -> FitOptions:
    """The options of a fit that still describes its data."""
    return once(ds, "options", lambda: _checked_options(ds))


def _checked_options(ds: xr.Dataset) -> FitOptions:
    stored = record.require(ds, "fit")
    options = FitOptions.checked(ds, {"formula": None} | stored["options"])
    return replace(
        options, grounds=tuple(stored.get("grounds", ())), observed=stored.get("observed")
    )


def coefficient_labels(ds: xr.Dataset) -> list[str]:
    """The labels of `parameter` that are coefficients. The covariance's follow them."""
    count = len(stored_options(ds).model().parameters)
    return list(ds["parameter"].to_numpy().tolist()[:-count])


def covariance_of(ds: xr.Dataset) -> Covariance:
    """The fitted covariance."""
    model = stored_options(ds).model()
    names = [parameter.name for parameter in model.parameters]
    values = ds["fit_estimate"].to_numpy()[-len(names) :]
    if ds["parameter"].to_numpy().tolist()[-len(names) :] != names or values.dtype.kind != "f":
        raise _edited()
    covariance = model.covariance({}).at(values)
    for parameter, value, idle in zip(model.parameters, values, covariance.idle, strict=True):
        inside = parameter.low <= value <= parameter.high and value < math.inf
        if not (idle or (inside and (value or parameter.scale != "range"))):
            raise _edited()
    if not (covariance.values[covariance.is_variance].any() or model.known_error):
        raise _edited()
    return covariance


def _pool(fit: Any) -> tuple[Pool, Others | None]:
    try:
        stored, names = fit["shared"], ("restricted", "information", "pseudo", "settled")
        arrays = {name: np.array(stored[name], dtype=float) for name in names if name in stored}
        gain = math.inf if stored["gain"] is None else float(stored["gain"])
        others = Others(**fit["others"]) if "others" in fit else None
        return Pool(int(stored["fields"]), int(stored["sites"]), gain, **arrays), others
    except (TypeError, ValueError, KeyError) as error:
        raise _edited() from error


def _response(ds: xr.Dataset, stored: Any, own: Fitted) -> Response:
    try:
        shared, none = stored["shared"], np.empty(0)
        gain = stored.get("gain", stored["alone"]["gain"])
        pool = Pool(int(shared["fields"]), int(shared["sites"]), gain, none, none)
        together = Together(**shared["together"])
    except (TypeError, ValueError, KeyError) as error:
        raise _edited() from error
    return Response(
        own.field,
        own.model,
        own.solver,
        own.covariance,
        pool=pool,
        uncertainty=ds["fit_covariance"].to_numpy(),
        together=together,
        coefficients=ds["fit_estimate"].to_numpy()[: own.field.p],
    )


def _edited() -> GeoxrError:
    return refusal("results.estimates_edited", call=record.again("fit"))
