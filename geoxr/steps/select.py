"""Choosing among covariance models and families."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import limits
from geoxr.arguments import as_list, choice, is_many
from geoxr.core import validation
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate, with_family
from geoxr.core.model.family import Gaussian
from geoxr.core.model.specification import Model
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.interface import Solver
from geoxr.errors import GeoxrError
from geoxr.intake.campaign import as_campaign
from geoxr.intake.headers import listing
from geoxr.results import record
from geoxr.results.fit_options import FitOptions, require_known
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.steps.fit import default_formula, require_estimable, solver_of
from geoxr.steps.fit_results import with_fit

CRITERIA = ("loglik", "aic", "bic", "crv", "trace", "rmse", "trimmed_rmse")
_LISTS = ("covariance", "kappa", "family", "eta", "df", "mixing", "fixed")
_USUAL: dict[str, list[Any]] = {
    "covariance": ["matern", "gaussian", "spherical"],
    "kappa": [0.5, 1, 1.5, 2, 2.5, 4.5],
}


def select(
    ds: xr.Dataset, formula: str | None = None, *, criterion: str = "aic", **options: Any
) -> xr.Dataset:
    """Fit every combination of the listed options, score them, and keep the best as the fit.

    Parameters
    ----------
    formula
        As in `fit`.
    criterion
        ``"loglik"``, ``"aic"``, ``"bic"``, ``"crv"``, ``"trace"``, ``"rmse"``, or
        ``"trimmed_rmse"``, which leaves out the worst tenth of the cross-validation errors.
        Ties go to the simpler model.
    **options
        Any of `fit`'s. `covariance`, `kappa`, `family`, `eta`, `df`, `mixing` and `fixed` may be
        lists. With no list and no covariance, the candidates are the Matérn models with κ = 0.5,
        1, 1.5, 2, 2.5 and 4.5, the Gaussian and the spherical.

    Examples
    --------
    >>> import geoxr
    >>> chosen = geoxr.datasets.load("meuse").spatlm.select(kappa=[0.5, 1.5])
    >>> chosen.select_rank.to_series().to_dict()
    {'exponential': 2, 'matern 1.5': 1}
    """
    ds = as_campaign(ds)
    criterion = choice("criterion", criterion, CRITERIA)
    require_known(options)
    common = {name: value for name, value in options.items() if name not in _LISTS}
    common["formula"] = default_formula(ds, formula)
    lists = {name: as_list(options[name]) for name in _LISTS if name in options}
    if not any(is_many(options[name]) for name in lists) and not lists.keys() & _USUAL.keys():
        lists |= _USUAL
    shared = FitOptions.checked(ds, common)
    sample = Sample.of(ds, shared.formula, shared.exclude)
    fitter = _Fitter(sample, solver_of(sample, shared))

    rows: dict[str, _Row] = {}
    with blas_for(sample.field.n, fitter.solver.neighbors):
        for name, given in _candidates(lists).items():
            try:
                checked = FitOptions.checked(ds, common | given)
                require_estimable(ds, sample, checked)
                rows[name] = _Row(checked, fitter.fit(checked.model()))
            except (GeoxrError, np.linalg.LinAlgError) as error:
                rows[name] = _Row(reason=str(error))
        ranked = _ranked(rows, criterion)
        best = rows[ranked[0]]
        assert best.options
        assert best.fitted
        ds = with_fit(ds, State(best.options, sample, best.fitted))

    names, values = list(rows), list(rows.values())
    rank = np.array([ranked.index(name) + 1 if name in ranked else 0 for name in names])
    variables = {
        "select_score": variable(
            ("candidate", "criterion"), np.array([row.scores for row in values]), "score"
        ),
        "select_rank": variable("candidate", rank, f"rank by {criterion}, or 0 if the fit failed"),
        "select_estimate": variable(
            ("candidate", "parameter"),
            np.array([np.broadcast_to(row.estimate, sample.field.p + 3) for row in values]),
            "estimate",
        ),
        "select_approximate": variable(
            "candidate", np.array([row.approximate for row in values]), "likelihood is site-wise"
        ),
        "select_reason": variable(
            "candidate", [row.reason for row in values], "why the fit failed"
        ),
    }
    return record.attach(
        ds,
        "select",
        variables,
        labels(candidate=(names, "candidate model"), criterion=(CRITERIA, "criterion")),
        options={"criterion": criterion} | lists,
        notes=_notes(rows, ranked, criterion),
        warnings=_warnings(rows, criterion),
        needs="fit",
    )


class _Fitter:
    """Fits models to one sample. Field-wide families share their correlation model's search."""

    def __init__(self, sample: Sample, solver: Solver) -> None:
        self.solver, self._field = solver, sample.field
        self._gaussian: dict[Model, Fitted] = {}

    def fit(self, model: Model) -> Fitted:
        if model.sitewise or model.em or not model.fixed.scale_is_free:
            return estimate(self._field, model, self.solver)
        plain = replace(model, family=Gaussian())
        if plain not in self._gaussian:
            self._gaussian[plain] = estimate(self._field, plain, self.solver)
        return with_family(self._gaussian[plain], model)


class _Row:
    """One candidate's fit and scores, or the reason why it has none."""

    def __init__(
        self, options: FitOptions | None = None, fitted: Fitted | None = None, reason: str = ""
    ) -> None:
        self.options, self.reason = options, reason
        self.approximate = bool(fitted and fitted.sites)
        self.scores, self.estimate = np.full(len(CRITERIA), np.nan), np.array(np.nan)
        if fitted:
            scores = validation.cross_validate(fitted)[2]
            scores |= {"loglik": fitted.loglik, "aic": fitted.aic, "bic": fitted.bic}
            self.scores, self.estimate = np.array([scores[c] for c in CRITERIA]), fitted.estimate
        # A copy holds no factorization, which for many candidates would fill the memory.
        self.fitted = fitted and replace(fitted)

    def loss(self, criterion: str) -> float:
        return float(self.scores[CRITERIA.index(criterion)]) * (-1 if criterion == "loglik" else 1)

    @property
    def complexity(self) -> tuple[Any, ...]:
        assert self.options
        assert self.fitted
        options = self.options
        tails = options.eta or 1 / (options.df or math.inf)
        smoothness = 0.5 if options.covariance == "exponential" else options.kappa or math.inf
        return self.fitted.parameter_count, self.approximate, tails, smoothness != 0.5, smoothness


def _candidates(lists: dict[str, list[Any]]) -> dict[str, dict[str, Any]]:
    """The distinct combinations, by name. An option counts only where it has an effect."""
    if empty := [name for name, values in lists.items() if not values]:
        raise GeoxrError(f"The list for {empty[0]} is empty. Give a value, or leave it out.")
    covariances = (
        {"covariance": name, "kappa": kappa}
        for name in lists.get("covariance", ["matern"])
        for kappa in (lists.get("kappa", [0.5]) if name == "matern" else [None])
    )
    families = lists.get("family", ["gaussian"])
    mixings = [choice("mixing", each, ["field", "site"]) for each in lists.get("mixing", [])]
    for name, used, takers in [
        ("df", any(lists.get("df", [])), ["t"]),
        ("eta", any(lists.get("eta", [])), ["t", "slash"]),
        ('mixing="site"', "site" in mixings, ["t", "slash"]),
    ]:
        if used and not any(str(family).lower() in takers for family in families):
            remedy = " or ".join(f'family="{family}"' for family in takers)
            raise GeoxrError(f"None of these families takes {name}. Add {remedy}.")
    errors = (given for family in families for given in _error_models(family, lists))
    most = limits.CANDIDATES
    parts = [list(itertools.islice(part, most + 1)) for part in (covariances, errors)]
    parts.append([{"fixed": fixed} for fixed in lists.get("fixed", [None])])
    if math.prod(map(len, parts)) > most:
        raise GeoxrError(f"The lists pass the limit of {most:,} candidates. Shorten them.")
    candidates: dict[str, dict[str, Any]] = {}
    for covariance, error, fixed in itertools.product(*parts):
        plain = FitOptions("", **covariance, **error)
        words = [plain.covariance_name]
        words += [plain.family_name] * (len(parts[1]) > 1 or plain.family != "gaussian")
        if len(parts[2]) > 1 and isinstance(fixed["fixed"], dict):
            words += [f"{name}={value}" for name, value in fixed["fixed"].items()]
        candidates.setdefault(", ".join(words), covariance | error | fixed)
    return candidates


def _error_models(family: str, lists: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    if family == "gaussian":
        yield {"family": family}
        return
    shapes = [{"df": df} for df in lists.get("df", []) if family == "t"]
    shapes += [{"eta": eta} for eta in lists.get("eta", [])]
    for mixing, shape in itertools.product(lists.get("mixing", ["field"]), shapes or [{}]):
        yield {"family": family, "mixing": mixing} | shape


def _ties(a: float, b: float, criterion: str) -> bool:
    return abs(a - b) <= (1e-5 if criterion in CRITERIA[:3] else 1e-6 * abs(a))


def _ranked(rows: dict[str, _Row], criterion: str) -> list[str]:
    left = {name: row.loss(criterion) for name, row in rows.items() if row.fitted}
    if not left:
        name, row = next(iter(rows.items()))
        raise GeoxrError(f"No candidate could be fitted. For {name}: {row.reason}")
    left = {name: math.inf if math.isnan(loss) else loss for name, loss in left.items()}
    ranked = []
    while left:
        least = min(left.values())
        tied = [
            name for name, loss in left.items() if loss == least or _ties(least, loss, criterion)
        ]
        ranked.append(min(tied, key=lambda name: rows[name].complexity))
        del left[ranked[-1]]
    return ranked


def _notes(rows: dict[str, _Row], ranked: list[str], criterion: str) -> Iterator[str]:
    best = rows[ranked[0]].loss(criterion)
    if tied := [name for name in ranked[1:] if _ties(best, rows[name].loss(criterion), criterion)]:
        yield (
            f"{criterion} cannot separate {ranked[0]!r} from {listing(tied, 6)}: they tie, and the "
            "simplest is kept."
        )
    options = [row.options for row in rows.values() if row.options]
    if len({each.family_name for each in options if each.mixing == "field"}) > 1:
        yield (
            "On one field, crv and rmse cannot separate field-wide families or their eta or df, "
            "and the other criteria favour a shape whatever the data are."
        )


def _warnings(rows: dict[str, _Row], criterion: str) -> Iterator[str]:
    if failed := [name for name, row in rows.items() if not row.fitted]:
        yield f"Could not fit {listing(failed, 5)}. For {failed[0]}: {rows[failed[0]].reason}"
    if len({row.approximate for row in rows.values() if row.fitted}) > 1:
        remedy = ' criterion="trimmed_rmse" compares them fairly.' * (criterion in CRITERIA[:3])
        yield (
            "The site-wise candidates have an approximate likelihood and the others an exact one, "
            f"so loglik, aic and bic rank them only roughly.{remedy}"
        )
