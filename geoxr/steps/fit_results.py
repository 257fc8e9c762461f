"""A fit's variables."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.responses import Response
from geoxr.core.model.family import Slash, StudentT
from geoxr.core.model.observations.heavy_tails import Noise
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.aliasing import aliasing_notes
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.state import SITE_VARIABLES, WORKING, State
from geoxr.results.units import Quantity, length_unit
from geoxr.steps.hidden_effects import hidden_effects
from geoxr.steps.messages.dependence import is_dependent
from geoxr.steps.messages.estimates import is_vecchia, notes, warnings
from geoxr.steps.messages.parameters import angle_is_unclear, option_notes, option_warnings

# A site counts as down-weighted below this share of the median weight.
_DOWNWEIGHTED = 1 / 3


def with_fit(
    ds: xr.Dataset,
    state: State,
    more_notes: Iterable[Notice] = (),
    more_warnings: Iterable[Notice] = (),
    more: Mapping[str, xr.Variable] | None = None,
    **details: Any,
) -> xr.Dataset:
    """The Dataset with a new fit in place of any old one.

    `more` has further variables with their labels, and `details` go into its record.
    """
    options, sample, fitted = state.options, state.sample, state.fitted
    response, p = state.response(ds), fitted.field.p
    estimate, whitened = fitted.estimate, fitted.whitened()
    covariance = fitted.estimate_covariance(observed=options.information == "observed")
    stderr = np.sqrt(covariance.diagonal())
    pvalue = np.full(len(estimate), np.nan)
    pvalue[:p] = 2 * scipy.special.ndtr(-np.abs(estimate[:p] / stderr[:p]))
    about = "approximate " if fitted.is_approximate or is_vecchia(state) else ""
    apart = ", apart from the counts' own noise" if options.counts else ""
    kind = "restricted " if fitted.model.reml else ""

    def on_sites(values: Floats, long_name: str, units: str | None = None) -> xr.Variable:
        return variable("site", sample.spread(values), long_name, units=units)

    variables = {
        "fit_estimate": variable("parameter", estimate, "estimate"),
        "fit_stderr": variable(
            "parameter", stderr, f"standard error, from the {options.information} information"
        ),
        "fit_pvalue": variable(
            "parameter", pvalue, "p-value of the Wald test of a zero coefficient"
        ),
        "fit_covariance": variable(
            ("parameter", "parameter_2"), covariance, "covariance matrix of the estimates"
        ),
        "fit_on_bound": variable(
            "parameter", np.append(np.zeros(p, bool), fitted.on_bound), "estimate lies on a bound"
        ),
        "fit_loglik": variable((), fitted.loglik, f"{about}{kind}log-likelihood"),
        "fit_aic": variable((), fitted.aic, f"{about}Akaike information criterion"),
        "fit_bic": variable((), fitted.bic, f"{about}Bayesian information criterion"),
        "fit_practical_range": variable(
            (), fitted.covariance.practical_range, "practical range", units=length_unit(ds)
        ),
        "fit_nugget_share": variable(
            (), fitted.covariance.nugget_share, f"nugget over total sill{apart}"
        ),
        "fit_converged": variable((), bool(fitted.converged), "the search converged"),
        "fit_neighbors": variable(
            (), fitted.solver.neighbors or 0, "Vecchia's neighbours, or 0 for the exact solver"
        ),
        "fit_used": variable("site", sample.used, "site is in the fit"),
        "fit_trend": on_sites(
            sample.matrix @ estimate[:p], f"trend of {response.name}", response.units
        ),
        "fit_residual": on_sites(fitted.residual, f"residual of {response.name}", response.units),
        "fit_spatial": on_sites(
            _spatial_effects(fitted), f"spatial effect on {response.name}", response.units
        ),
        "fit_whitened": on_sites(whitened, "whitened residual"),
        "fit_weight": on_sites(fitted.weights, "weight of the site in the fit"),
        **_heavy_tails(state, response),
    }
    if fitted.field.observed is not None:
        working = fitted.field.rows.column("working")
        variables[WORKING[0]] = on_sites(fitted.field.y, "pseudo-observation", response.units)
        variables[WORKING[1]] = on_sites(
            working, "variance of the pseudo-observation", response.squared
        )
        variables["fit_whitened"] = on_sites(whitened, "randomized quantile residual")
    names = [*sample.design.labels, *(each.name for each in fitted.model.parameters)]
    coords = labels(parameter=(names, "parameter"), parameter_2=(names, "parameter"))
    for name, values in (more or {}).items():
        (coords if values.dims == (name,) else variables)[name] = values
    if sample.groupings:
        levels = [label for grouping in sample.groupings for label in grouping.labels]
        coords |= labels(fit_level=(levels, "level of a random term"))
        effect, error = fitted.effects
        variables |= {
            "fit_effect": variable("fit_level", effect, "random effect", units=response.units),
            "fit_effect_stderr": variable(
                "fit_level", error, "standard error of the random effect", units=response.units
            ),
        }
    # Format version 1 knows three parameters, and its Vecchia neighbours are by plain distance.
    # Its readers would also use the copied rows, and map no hot spot.
    relief = bool(fitted.sites and fitted.sites.hot_spot.any())
    details |= {"relief": True} if relief else {}
    needed = max(options.format, details.pop("format", 1), 2 if sample.repeats or relief else 1)
    details |= {"format": needed} if needed > 1 else {}
    details |= {"grounds": options.grounds} if options.grounds else {}
    details |= {"observed": options.observed} if options.observed else {}
    if fitted.solver.metric:
        details["metric"] = fitted.solver.metric
    if fitted.covariance.anisotropy:
        details["directed"] = not angle_is_unclear(fitted, stderr)
    dependent = is_dependent(fitted)
    details |= hidden_effects(sample, estimate, covariance, dependent=dependent)
    return record.attach(
        ds,
        "fit",
        variables,
        coords,
        options=options.stored,
        notes=[
            *aliasing_notes(sample.design),
            *notes(ds, state, whitened),
            *option_notes(state),
            *more_notes,
        ],
        warnings=[*warnings(ds, state, stderr), *option_warnings(fitted, stderr), *more_warnings],
        response=asdict(response),
        dependent=dependent,
        correction=fitted.sites.correction if fitted.sites else 0.0,
        **details,
        **record.fingerprint(ds, sample.inputs),
    )


def _spatial_effects(fitted: Fitted) -> Floats:
    """The signal predicted at each site: what the fixed and random terms leave, less the noise."""
    if not fitted.covariance.partial_sill:
        return np.zeros(fitted.field.n)
    if isinstance(fitted, Response) and fitted.predicted:
        return fitted.predicted.signal
    # Without random terms the residual is at hand, and a large field is spared a pass.
    left = (
        fitted.posterior.residual if fitted.field.rows.levels else fitted.columns @ fitted.contrast
    )
    if fitted.covariance.pass_variance:
        # The noise is correlated, so the signal is kriged as it is on the map.
        rows, smoother = fitted.field.rows, fitted.factor.spatial.smoother(left[:, None], len(left))
        return smoother(rows.targets(rows.points, ground=rows.ground))[0][:, 0]
    noise = fitted.covariance.diagonal(fitted.field.rows.weighted(fitted.working_weights))
    effects: Floats = left - noise * fitted.factor.spatial.solve(left[:, None])[:, 0]
    return effects


def _heavy_tails(state: State, response: Quantity) -> dict[str, xr.Variable]:
    family, sites, spread = state.fitted.model.family, state.fitted.sites, state.sample.spread
    variables = {}
    if isinstance(family, StudentT) and state.options.eta is None:
        variables["fit_shape"] = variable((), family.df, "degrees of freedom")
    elif isinstance(family, StudentT | Slash):
        variables["fit_shape"] = variable((), state.options.eta or Noise(family, 1).tail, "eta")
    if sites is None:
        return variables
    low = (sites.weights < _DOWNWEIGHTED * np.median(sites.weights)) & ~sites.hot_spot
    return variables | {
        "fit_downweighted": variable(
            "site",
            spread(low, False),
            "weight is below a third of the median, and not in a hot spot",
        ),
        SITE_VARIABLES["hot_spot"]: variable(
            "site", spread(sites.hot_spot, False), "site is one of an extreme group that agrees"
        ),
        SITE_VARIABLES["working_weights"]: variable(
            "site", spread(sites.working_weights), "weight in the Gaussian working model"
        ),
        SITE_VARIABLES["shift"]: variable(
            "site", spread(sites.shift), "working response less the measured", units=response.units
        ),
    }
