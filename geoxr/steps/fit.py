"""Fitting the spatial linear model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import limits, notices
from geoxr.core.estimation.fitting import estimate
from geoxr.core.estimation.latent.separation import separated
from geoxr.core.model import geometry
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.choice import solver_for
from geoxr.core.solvers.interface import Solver
from geoxr.errors import refusal, warn
from geoxr.formula.parser import quoted
from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import measurements
from geoxr.results import record
from geoxr.results.fit_options import AR1, FitOptions, require_known
from geoxr.results.harvest import YIELD
from geoxr.results.sample import Sample, site_namer
from geoxr.results.state import State
from geoxr.steps.fit_results import with_fit

# Sites whose spread across their axis is less than this share of that along it are on a line.
_NARROWEST = 1e-3
# A level of `within` needs this many places beyond one for each of its parameters. With fewer, the
# common coefficients can fit it exactly, and the likelihood has no maximum.
_SPARE_PLACES = 3


def fit(
    ds: xr.Dataset,
    formula: str | None = None,
    *,
    covariance: str = "matern",
    kappa: float | str | None = 0.5,
    family: str = "gaussian",
    eta: float | None = None,
    df: float | None = None,
    mixing: str = "field",
    method: str = "ml",
    algorithm: str = "direct",
    fixed: Mapping[str, float] | None = None,
    exclude: Iterable[Any] | None = None,
    information: str = "expected",
    neighbors: int | str | None = "auto",
    anisotropy: str | tuple[float, float] | None = None,
    boxcox: float | str | None = None,
    structures: int = 1,
    error_sd: str | None = None,
    censored: str | None = None,
    within: str | None = None,
    along: str | None = None,
    shared: str | Iterable[str] | None = None,
    correlated: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Fit y = Xβ + ε, with Σ a sum of terms, at the global maximum."""
    given = {name: value for name, value in locals().items() if name != "ds"}
    ds = as_campaign(ds)
    if given.pop("correlated") is not None:
        raise refusal("correlated.no_dimension", given=repr(correlated))
    options, sample = checked(ds, given)
    solver = solver_of(sample, options)
    with blas_for(sample.field.n, solver.neighbors):
        return with_fit(ds, State(options, sample, estimate(sample.field, options.model(), solver)))


def refit(ds: xr.Dataset, **changes: Any) -> xr.Dataset:
    """Run the last fit again, with any of `fit`'s options changed."""
    ds = as_campaign(ds)
    correlated = changes.pop("correlated", None)
    return fit(ds, **changed_options(ds, changes), correlated=correlated)


def checked(ds: xr.Dataset, given: Mapping[str, Any]) -> tuple[FitOptions, Sample]:
    """The options of `fit`, and data that can be fitted with them."""
    formula = default_formula(ds, given.get("formula"))
    options = FitOptions.checked(ds, {**given, "formula": formula})
    if options.kappa is None and (kappa := given.get("kappa")) not in (None, 0.5):
        warn(notices.warning("fit.kappa_unused", kappa=kappa, covariance=given["covariance"]))
    options = options.suited_to(sample := options.sample(ds))
    require_estimable(ds, sample, options)
    return options, sample


def changed_options(ds: xr.Dataset, changes: dict[str, Any]) -> dict[str, Any]:
    """The last fit's options, with these changes."""
    last = record.read(ds, "fit")
    if last is None:
        raise refusal("fit.nothing_to_refit")
    options = dict(last["options"])
    changes["formula"] = default_formula(ds, changes.get("formula"))
    require_known(options | changes)
    # Sites that were excluded may since have been dropped from the Dataset.
    excluded = np.asarray(options.get("exclude") or [])
    options["exclude"] = excluded[np.isin(excluded, ds["site"].to_numpy())]
    family = changes.get("family", options.get("family"))
    if family != options.get("family") or changes.keys() & {"eta", "df"}:
        options |= {"eta": None, "df": None}
    if family not in ("t", "slash"):
        options["mixing"] = "field"
    if changes.get("kappa") is not None and options.get("covariance") == "exponential":
        options["covariance"] = "matern"
    if changes.get("covariance", "matern") != "matern":
        options["kappa"] = None
    if changes.get("covariance") == AR1:
        options["anisotropy"] = None
    if changes.get("within", options.get("within")) != options.get("within"):
        options["shared"] = None
    if "fixed" not in changes:
        # A parameter that the changes take out of the model, or give a value, is held no longer.
        changed = FitOptions.checked(ds, options | changes | {"fixed": None})
        apart = changed.within == options.get("within") and not changed.shared
        model = replace(changed, grounds=tuple(last.get("grounds", ())) * apart).model()
        free = [each for each in model.parameters if model.estimates(each)]
        names = {name for each in free for name in (each.name, each.base.name)}
        options["fixed"] = {k: v for k, v in (options.get("fixed") or {}).items() if k in names}
    return options | changes


def default_formula(ds: xr.Dataset, formula: object) -> Any:
    """The formula that is given, else the last fit's, the Dataset's, or its only measurement's."""
    last = record.read(ds, "fit")
    for text in (formula, last and last["options"].get("formula"), ds.attrs.get("formula")):
        if text is not None:
            return text
    names = [YIELD] if YIELD in ds and record.read(ds, "clean") else measurements(ds)
    if len(names) == 1:
        return f"{quoted(names[0])} ~ 1"
    raise refusal("fit.no_formula", names=names or None, response=names and quoted(names[0]))


def solver_of(sample: Sample, options: FitOptions) -> Solver:
    field = sample.field
    return solver_for(field.rows, options.neighbor_count(field.n))


def require_estimable(ds: xr.Dataset, sample: Sample, options: FitOptions) -> None:
    """Refuse a covariance that these sites cannot support."""
    field, model = sample.field, options.model()
    free = int((~model.held).sum())
    if clashes := {each.name for each in model.parameters}.intersection(sample.design.labels):
        raise refusal("fit.column_named_as_parameter", name=min(clashes))
    if POWER in model.others and (wrong := field.measured <= 0).any():
        shift = float(f"{np.ptp(field.measured) / 100 - 1.5 * field.measured.min():.1g}")
        raise refusal(
            "fit.boxcox_not_positive",
            response=sample.formula.response.label,
            first=site_namer(ds, sample.used)(int(wrong.argmax())),
            more=wrong.sum() - 1 or None,
            shift=f"{shift:g}",
        )
    require_overlap(ds, sample)
    if options.grounds:
        _require_room_on_grounds(sample, options)
    if any(each.option == "anisotropy" and model.estimates(each) for each in model.parameters):
        length, width = np.linalg.svd(field.points - field.points.mean(axis=0), compute_uv=False)
        if width < _NARROWEST * length:
            raise refusal("fit.sites_on_a_line")
    if field.n <= field.p + free:
        raise refusal("fit.too_few_sites", used=field.n, parameters=field.p + free)
    silent = np.array([model.held_values.get(each) == 0 for each in model.sum.nuggets])
    exact = silent[field.rows.column("ground") % len(silent)]
    exact &= field.rows.column("known") + field.rows.column("working") == 0
    points = field.rows.places[exact]
    if exact.any() and len(geometry.distinct(points)) < len(points):
        places = points[:, 0] + 1j * points[:, 1]
        order = np.argsort(places, kind="stable")
        twins = order[int((np.diff(places[order]) == 0).argmax()) :][:2]
        first, second = ds["site"].to_numpy()[sample.used][exact][twins]
        raise refusal("fit.needs_nugget", first=first, second=second)


def require_overlap(ds: xr.Dataset, sample: Sample) -> None:
    """Refuse covariates that separate the outcomes, and name the fewest terms that do."""
    field, design = sample.field, sample.design
    if not (sites := separated(field)).any():
        return
    terms = list(design.terms)
    for term in reversed(design.terms):
        dropped = [
            at
            for each in design.terms
            if each == term or each not in terms
            for at in design.terms[each]
        ]
        matrix = np.delete(sample.matrix, dropped, axis=1)
        if matrix.shape[1] and (own := separated(field.part(np.arange(field.n), matrix))).any():
            terms, sites = [each for each in terms if each != term], own
    factor = next((f for f in design.factors if [f.expression.label] == terms and f.levels), None)
    where = site_namer(ds, sample.used)
    codes = np.unique(factor.codes(sample.data, where)[sites]).tolist() if factor else []
    raise refusal(
        "observed.separated",
        response=sample.formula.response.label,
        terms=terms,
        levels=[factor.levels[int(at)] for at in codes] if factor and factor.levels else None,
        count=int(sites.sum()),
        where=where(int(sites.argmax())),
    )


def _require_room_on_grounds(sample: Sample, options: FitOptions) -> None:
    rows, model, name = sample.field.rows, options.model(), options.within
    if len(options.grounds) > limits.GROUNDS:
        raise refusal(
            "ground.too_many", name=name, levels=len(options.grounds), limit=limits.GROUNDS
        )
    small = []
    for ground, sites in rows.by_ground.items():
        own = model.on(ground)
        common = {*own.sum.random, *own.sum.extras}
        needed = _SPARE_PLACES + sum(map(own.estimates, set(own.parameters) - common))
        if (places := len(geometry.distinct(rows.points[sites]))) < needed:
            small.append({"level": options.grounds[ground], "places": places, "needed": needed})
    if small:
        raise refusal("ground.too_small", name=name, more=len(small) - 1 or None, **small[0])
