"""Choosing among covariance models and families."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.arguments import choice
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.notices.names import candidate, heading
from geoxr.results import record
from geoxr.results.fit_options import AR1, ESTIMATE, EXACT_BY_DEFAULT
from geoxr.results.record import labels, variable
from geoxr.results.state import State
from geoxr.steps import correlated_fit
from geoxr.steps.candidate_fits import CRITERIA, Fitter, Label, Row
from geoxr.steps.correlated_checks import require_sites
from geoxr.steps.costs import MOST_LATENT_SITES
from geoxr.steps.fit_results import with_fit
from geoxr.steps.request import Request
from geoxr.steps.shared_fit import Inputs, with_shared_fit

# Twice the gain in log-likelihood that "auto" anisotropy needs. χ² would ask for 6, but the
# search over angles finds chance peaks in a small field.
CLEAR_ANISOTROPY = 12.0


def select(
    ds: xr.Dataset,
    formula: str | Iterable[str] | None = None,
    *,
    criterion: str = "aic",
    **options: Any,
) -> xr.Dataset:
    """Fit every combination of the listed options, score them, and keep the best as the fit."""
    given = options | {"formula": formula, "criterion": criterion}
    if (named := given.pop("correlated", None)) is not None:
        raise refusal("correlated.no_dimension", given=repr(named))
    (result,) = select_shared([(as_campaign(ds), given)], ())
    if isinstance(result, Exception):
        raise result
    return result


def select_shared(
    inputs: Inputs, dims: Sequence[str], *, correlated: bool = False
) -> list[xr.Dataset | Exception]:
    """`select` for the labels along `dims`, which get one model, scored on all their sites.

    A label that suits no candidate is left out, with the reason. With no `dims` there is one label.
    The labels share a covariance, or else are `correlated`.
    """
    labels: dict[int, Label] = {}
    results: list[xr.Dataset | Exception] = []
    for at, (ds, given) in enumerate(inputs):
        try:
            label = Label(ds, dict(given))
            if correlated:
                require_sites(correlated_fit.name_of(ds, dims), *label.usual, len(inputs))
            labels[at] = label
            results.append(ds)
        except GeoxrError as error:
            results.append(error)
    if correlated:
        correlated_fit.require_enough([ds for ds, _ in inputs], results, dims)
    if not labels:
        return results
    first, fitter = (
        next(iter(labels.values())),
        Fitter(list(labels.values()), dims if correlated else ()),
    )
    if correlated and first.criterion not in CRITERIA[:3]:
        raise refusal("correlated.criterion", given=first.criterion)
    criterion, places = first.criterion, {name: at for at, name in enumerate(first.combinations)}
    with fitter.blas():
        rows = {name: fitter.row(at) for name, at in places.items()}
        ranked, notes = _ranked(rows, criterion), []
        if first.try_anisotropy and first.combinations[ranked[0]]["covariance"] != AR1:
            rival = fitter.row(places[ranked[0]], anisotropy=ESTIMATE)
            gain = min(rows[name].loss("loglik") for name in ranked) - rival.loss("loglik")
            if 2 * gain > CLEAR_ANISOTROPY:
                ranked.insert(0, f"{ranked[0]}, anisotropic")
                rows[ranked[0]] = rival
            if rival.fitted:
                needed = CLEAR_ANISOTROPY / 2
                notes.append(notices.note("select.anisotropy_tried", gain=gain, needed=needed))
        best = rows[ranked[0]]
        assert best.fitted
        parts = [(own.ds, *each) for own, each in zip(labels.values(), best.labels, strict=True)]
        if correlated:
            fits = list(correlated_fit.with_correlated_fit(parts, best.fitted, best.alone, dims))
            notes.append(notices.note("correlated.selected"))
        elif dims:
            fits = list(with_shared_fit(parts, best.fitted, dims))
            notes.append(notices.note("select.shared_scores", dims=dims))
        else:
            fits = [with_fit(first.ds, State(*best.labels[0], best.fitted))]
    notes = [*_notes(rows, ranked, criterion), *notes]
    for number, (at, label) in enumerate(labels.items()):
        estimates = pd.DataFrame([row.estimate(number) for row in rows.values()])
        results[at] = _with_scores(fits[number], label, rows, ranked, estimates, notes)
    return results


def _with_scores(
    ds: xr.Dataset,
    label: Label,
    rows: dict[str, Row],
    ranked: list[str],
    estimates: pd.DataFrame,
    notes: list[Notice],
) -> xr.Dataset:
    names, values, criterion = list(rows), list(rows.values()), label.criterion
    own = ds["parameter"].to_numpy().tolist()
    rank = np.array([ranked.index(name) + 1 if name in ranked else 0 for name in names])
    variables = {
        "select_score": variable(
            ("candidate", "criterion"), np.array([row.scores for row in values]), "score"
        ),
        "select_rank": variable("candidate", rank, f"rank by {criterion}, or 0 if the fit failed"),
        "select_estimate": variable(
            ("candidate", "parameter"),
            estimates[own].to_numpy(),
            "estimate",
        ),
        "select_approximate": variable(
            "candidate", np.array([row.approximate for row in values]), "likelihood is site-wise"
        ),
        "select_reason": variable(
            "candidate", [str(row.reason or "") for row in values], "why the fit failed"
        ),
    }
    coords = labels(candidate=(names, "candidate model"), criterion=(CRITERIA, "criterion"))
    if rest := [name for name in estimates if name not in own]:
        coords |= labels(select_parameter=(rest, "parameter that the best model lacks"))
        variables["select_other_estimate"] = variable(
            ("candidate", "select_parameter"), estimates[rest].to_numpy(), "estimate"
        )
    return record.attach(
        ds,
        "select",
        variables,
        coords,
        options={"criterion": criterion}
        | label.lists
        | ({"anisotropy": "auto"} if label.try_anisotropy else {}),
        notes=notes,
        warnings=_warnings(rows, criterion),
        reasons={name: row.reason.stored() for name, row in rows.items() if row.reason},
    )


def _ties(a: float, b: float, criterion: str) -> bool:
    return abs(a - b) <= (1e-5 if criterion in CRITERIA[:3] else 1e-6 * abs(a))


def _ranked(rows: dict[str, Row], criterion: str) -> list[str]:
    left = {name: row.loss(criterion) for name, row in rows.items() if row.fitted}
    if not left:
        name, row = next(iter(rows.items()))
        raise refusal("select.none_fitted", name=name, reason=row.reason)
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


def _notes(rows: dict[str, Row], ranked: list[str], criterion: str) -> Iterator[Notice]:
    best = rows[ranked[0]].loss(criterion)
    if tied := [name for name in ranked[1:] if _ties(best, rows[name].loss(criterion), criterion)]:
        yield notices.note(
            "select.tie",
            criterion=heading(criterion),
            best=candidate(ranked[0]),
            tied=map(candidate, tied),
        )
    options = [row.options for row in rows.values() if row.options]
    if (
        len({each.family_name for each in options if each.mixing == "field" and not each.counts})
        > 1
    ):
        yield notices.note("select.field_wide_families")


def _warnings(rows: dict[str, Row], criterion: str) -> Iterator[Notice]:
    if failed := [name for name, row in rows.items() if not row.fitted]:
        reason = rows[failed[0]].reason
        yield notices.caution(
            "select.some_failed",
            names=map(candidate, failed),
            first=candidate(failed[0]),
            reason=reason,
        )
    if len({row.approximate for row in rows.values() if row.fitted}) > 1:
        yield notices.caution("select.unlike_likelihoods", by_likelihood=criterion in CRITERIA[:3])


def plan_check(request: Request) -> None:
    choice("criterion", request.arguments.get("criterion", "aic"), CRITERIA)


def plan_defaults(request: Request) -> dict[str, Any]:
    """Anisotropy on clear evidence, and fewer covariance models where each fit is slow."""
    sites, robust = request.ds.sizes["site"], request.options.get("mixing") == "site"
    turned = {"anisotropy": "auto"}
    # A log's passes account for what would look like anisotropy.
    logged = sites > EXACT_BY_DEFAULT and "along" in request.options
    if logged or (sites > MOST_LATENT_SITES and any(s.field.observed for s in request.samples())):
        return {"kappa": [0.5, 1.5]}
    if sites > (700 if robust else 50_000):
        return turned | {"kappa": [0.5, 1.5]}
    if sites > 700:
        return turned | {"covariance": ["matern", "gaussian"], "kappa": [0.5, 1, 1.5, 2.5]}
    return turned
