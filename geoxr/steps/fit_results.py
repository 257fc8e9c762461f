"""A fit's variables, and what a user should be told about it."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import scipy
import xarray as xr

from geoxr.core import moments
from geoxr.core.estimation.sitewise.noise import Noise
from geoxr.core.estimation.sitewise.propagation import LIGHTEST_TAIL, heaviest_tail
from geoxr.core.model.family import Slash, StudentT
from geoxr.core.model.specification import PARAMETERS
from geoxr.core.runtime.arrays import Floats
from geoxr.intake.headers import listing
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.sample import response_values
from geoxr.results.state import SITE_VARIABLES, State
from geoxr.results.units import Quantity, length_unit

# A site counts as down-weighted below this share of the median weight.
_DOWNWEIGHTED = 1 / 3
# By AIC, the partial sill and the range must gain this much log-likelihood to earn their place.
_EVIDENCE = 2.0
# Beyond this share of equal values, a site-wise fit gains by taking the rest for outliers.
_MOST_TIED = 1 / 3


def with_fit(ds: xr.Dataset, state: State) -> xr.Dataset:
    """The Dataset with a new fit in place of any old one."""
    options, sample, fitted = state.options, state.sample, state.fitted
    response, p = Quantity.of(ds, sample.formula.response), fitted.field.p
    estimate, whitened = fitted.estimate, fitted.whitened()
    covariance = fitted.estimate_covariance(observed=options.information == "observed")
    stderr = np.sqrt(covariance.diagonal())
    pvalue = np.append(2 * scipy.special.ndtr(-np.abs(estimate / stderr)[:p]), [np.nan] * 3)
    about = "approximate " if fitted.sites or _is_vecchia(state) else ""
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
        "fit_nugget_share": variable((), fitted.covariance.nugget_share, "nugget over total sill"),
        "fit_converged": variable((), bool(fitted.converged), "the search converged"),
        "fit_neighbors": variable(
            (), fitted.solver.neighbors or 0, "Vecchia's neighbours, or 0 for the exact solver"
        ),
        "fit_used": variable("site", sample.used, "site is in the fit"),
        "fit_trend": on_sites(
            sample.matrix @ estimate[:p], f"trend of {response.name}", response.units
        ),
        "fit_residual": on_sites(fitted.residual, f"residual of {response.name}", response.units),
        "fit_whitened": on_sites(whitened, "whitened residual"),
        "fit_weight": on_sites(fitted.weights, "weight of the site in the fit"),
        **_heavy_tails(state, response),
    }
    names = [*sample.design.labels, *PARAMETERS]
    return record.attach(
        ds,
        "fit",
        variables,
        labels(parameter=(names, "parameter"), parameter_2=(names, "parameter")),
        options=asdict(options),
        notes=_notes(state, whitened),
        warnings=_warnings(ds, state, stderr),
        response=asdict(response),
        dependent=fitted.gain >= _EVIDENCE,
        correction=fitted.sites.correction if fitted.sites else 0.0,
        **record.fingerprint(ds, sample.variables.values()),
    )


def _is_vecchia(state: State) -> bool:
    neighbors = state.fitted.solver.neighbors
    return neighbors is not None and neighbors < state.fitted.field.n - 1


def _heavy_tails(state: State, response: Quantity) -> dict[str, xr.Variable]:
    family, sites, spread = state.fitted.model.family, state.fitted.sites, state.sample.spread
    variables = {}
    if isinstance(family, StudentT) and state.options.eta is None:
        variables["fit_shape"] = variable((), family.df, "degrees of freedom")
    elif isinstance(family, StudentT | Slash):
        variables["fit_shape"] = variable((), state.options.eta or Noise(family, 1).tail, "eta")
    if sites is None:
        return variables
    low = sites.weights < _DOWNWEIGHTED * np.median(sites.weights)
    return variables | {
        "fit_downweighted": variable(
            "site", spread(low, False), "weight is below a third of the median weight"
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


def _notes(state: State, whitened: Floats) -> Iterator[str]:
    options, fitted = state.options, state.fitted
    if fitted.sites:
        yield (
            "Each site has its own weight. The log-likelihood, AIC, BIC and standard errors are "
            "approximate (expectation propagation)."
        )
        tail = Noise(fitted.model.family, 1).tail
        if fitted.model.free_shape and tail < 20 * LIGHTEST_TAIL:
            yield "The estimated tails are light, so this fit is in effect the Gaussian one."
        if fitted.model.free_shape and tail > 0.999 * heaviest_tail(fitted.model):
            yield "The estimated shape is on its bound: the heaviest tails that are searched."
    elif options.family != "gaussian" and fitted.model.fixed.scale_is_free:
        yield (
            f"On a single field this {options.family} model gives the same coefficients, range, "
            "nugget share and map as the Gaussian one, so it does not resist outliers; "
            'mixing="site" does.'
        )
    elif options.family != "gaussian":
        yield (
            f"This {options.family} model scales the whole field by one factor, so at the same "
            'range and nugget share its map is the Gaussian one; mixing="site" resists outliers.'
        )
    if not fitted.sites and moments.has_heavy_tails(whitened) and _tied_share(state) <= _MOST_TIED:
        yield (
            "The residuals have heavy tails, so a few sites may bend the map. Try a robust fit: "
            'family="t", mixing="site", or --robust on the command line.'
        )
    if _is_vecchia(state):
        yield (
            f"The likelihood is Vecchia's approximation, with {fitted.solver.neighbors} neighbours "
            "for each site."
        )


def _tied_share(state: State) -> float:
    y = response_values(state.sample.formula.response, state.sample.data, str)
    return float(np.unique(y, return_counts=True)[1].max() / len(y))


def _length(ds: xr.Dataset, value: float) -> str:
    digits = np.format_float_positional(value, 4, fractional=False, trim="-")
    return f"{digits} {length_unit(ds) or ''}".strip()


def _warnings(ds: xr.Dataset, state: State, stderr: Floats) -> Iterator[str]:
    sample, fitted = state.sample, state.fitted
    covariance, extent = fitted.covariance, fitted.field.extent
    if count := int(sample.missing.sum()):
        sites = listing(ds["site"].to_numpy()[sample.missing][:100], 5).split(" and ")[0]
        yield (
            f"{count} of {len(sample.used)} sites {'has' if count == 1 else 'have'} missing values "
            f"and {'was' if count == 1 else 'were'} left out: {sites}{', ...' * (count > 5)}."
        )
    for term, columns in sample.design.terms.items():
        if not columns:
            yield f"The term {term} has one level at the fitted sites, so it has no coefficient."
    no_nugget, no_signal, at_limit = fitted.on_bound
    if no_signal:
        yield (
            "There is no spatial dependence: independent errors fit as well (pure nugget). The "
            "partial sill is on its bound of 0, and the map shows the trend alone."
        )
    elif covariance.practical_range > extent.largest and fitted.model.fixed.range is None:
        size = "is on its upper bound, and exceeds" if at_limit else "exceeds"
        reach, largest = (_length(ds, v) for v in (covariance.practical_range, extent.largest))
        yield (
            f"The practical range, {reach}, {size} the field, whose largest distance is {largest}. "
            "The range and the partial sill are poorly determined; a trend in x and y may help."
        )
    elif at_limit:
        yield (
            "The range is on its lower bound, far below the distance between sites: the data show "
            "no spatial dependence."
        )
    if covariance.partial_sill and not at_limit and fitted.gain < _EVIDENCE:
        yield (
            "There is little or no spatial dependence: independent errors fit almost as well, so "
            "the range and the nugget share say little."
        )
    if fitted.sites and (tied := _tied_share(state)) > _MOST_TIED:
        yield (
            f"{tied:.0%} of the sites have one and the same response, so the site-wise fit may "
            "take the others for outliers and flatten the map. Compare it with the Gaussian fit."
        )
    if no_nugget:
        yield "The nugget is on its bound of 0, so it has no standard error."
    if np.isnan(stderr[fitted.free]).any():
        yield (
            "The data cannot tell the covariance parameters apart, so they have no standard "
            "errors. Hold one with fixed=."
        )
    if not fitted.converged:
        yield "The search did not converge. Check the data, or hold a parameter with fixed=."
