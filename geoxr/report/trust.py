"""The findings on how far to trust a map."""

from collections.abc import Iterator

import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.notices import Notice
from geoxr.report import together
from geoxr.report.cases import Case, which
from geoxr.results import record
from geoxr.results.prediction import INTERPOLATED, MapError, Prediction
from geoxr.results.units import length_unit

# Fitting alone takes a few percent off the error of pure noise, so a map that takes less than this
# off the samples' spread is not called better than their average.
_LEAST_GAIN = 0.05
# With more than this, it is called good: it accounts for about two thirds of the variance.
_GOOD_GAIN = 0.4
# The intervals may imply this many times the typical error, or this part of it, before the findings
# say so. Less would speak up for the noise of a small survey's estimate.
_DISAGREEING = 1.5
# Intervals that hold a share of the samples within this of their level are right for most of them.
_UNDERCOVERING = 0.07
DISAGREEMENTS = _WIDER, _NARROWER, _FOR_MOST = (
    "first_page.intervals_wider",
    "first_page.intervals_narrower",
    "first_page.intervals_for_most",
)
# Counts of several fits that differ by no more than this share, or by 1, are given as one.
_ALIKE = 0.05


def errors(cases: list[Case], *, alone: bool) -> Iterator[Notice]:
    """The error of one measurement, which is named unless it is `alone`."""
    own = cases[0].own
    if copies := [case for case in cases if case.is_interpolated]:
        where = which(copies, cases) if len(copies) < len(cases) else None
        yield notices.finding("findings.error_unknown", name=own.name, labels=where, all=not where)
    scored = {case: case.error for case in cases if case.error}
    if not scored:
        yield from _validated([case for case in cases if case not in copies])
        return
    if doubted := [(each, said) for each in scored if (said := disagreement(each.ds))]:
        case, (first, *rest) = doubted[0]
        yield slices.for_labels(case.season, first) if len(cases) > 1 else first
        yield from rest
    gains = {case: _gain(error) for case, error in scored.items()}
    case, *others = scored
    # Two maps each get their own figures, since the ends of two spans need not belong together.
    if len(scored) == 2 and min(gains.values()) >= _LEAST_GAIN:
        for each, error in scored.items():
            yield slices.for_labels(each.season, _error(each, [error], alone=alone))
    else:
        yield _error(case, list(scored.values()), alone=alone)
        if others or gains[case] < _LEAST_GAIN:
            yield _against_average(gains)
    yield from together.gains(scored)
    if not all(error.matches for error in scored.values()):
        yield notices.finding("findings.error_farther")
    if alone and not others and gains[case] >= _LEAST_GAIN:
        if gains[case] <= _GOOD_GAIN:
            yield notices.finding("findings.broad_pattern")
        yield from _reach(case)


def disagreement(ds: xr.Dataset) -> list[Notice]:
    """That a map's intervals and its typical error tell different stories, if they do."""
    prediction, error = Prediction.of(ds), MapError.of(ds)
    if error is None or not (implied := prediction.implied_error):
        return []
    if max(implied, error.own_rmse) <= _DISAGREEING * min(implied, error.own_rmse):
        return []
    own, wider = prediction.own, implied > error.own_rmse
    covering = error.coverage >= prediction.stored["options"]["level"] - _UNDERCOVERING
    said = notices.finding(
        _WIDER if wider else _FOR_MOST if covering else _NARROWER,
        coverage=error.coverage,
        name=own.name,
        implied=(implied, own.units),
        error=(error.own_rmse, own.units),
    )
    negative = prediction["pred_response_lower"].min() < 0 <= own.values.min()
    return [said, *[notices.finding("first_page.below_zero")] * bool(wider and negative)]


def _error(case: Case, found: list[MapError], *, alone: bool) -> Notice:
    sizes, own = [error.own_rmse for error in found], case.own
    return notices.finding(
        "findings.error",
        name=own.name,
        named=not alone or case.state.options.counts,
        error=(min(sizes), max(sizes), own.units),
        spread=(found[0].spread, own.units),
        against=len(found) == 1 and _gain(found[0]) >= _LEAST_GAIN,
    )


def left_out(cases: list[Case]) -> Notice | None:
    """How many sites the fits lack, and what their maps still take from those."""
    if not (lacking := _not_fitted(cases)):
        return None
    maps = [record.require(case.ds, "predict") for case in cases if "predict" in case.steps]
    stored = [(each.get("interpolation") or {}).get("incomplete", {}) for each in maps]
    responses, others = ([each.get(key, 0) for each in stored] for key in ("responses", "others"))
    said = [lacking]
    if any(responses):
        names = list(dict.fromkeys(name for each in stored for name in each.get("lacking", ())))
        said.append(
            notices.finding(
                "incomplete.found_responses",
                count=_ends(responses),
                one=set(responses) == {1},
                lacking=names or None,
            )
        )
    if any(others):
        one = set(others) == {1}
        said.append(notices.finding("incomplete.found_others", count=_ends(others), one=one))
    return notices.finding("incomplete.found", said=said) if len(said) > 1 else lacking


def _not_fitted(cases: list[Case]) -> Notice | None:
    total = cases[0].ds.sizes["site"]
    if any(case.has_own_places for case in cases):
        used = _ends([case.state.fitted.field.n for case in cases])
        return notices.finding("findings.sites_used", total=total, used=used, fits=len(cases))
    missing = [case.missing for case in cases]
    one = set(missing) == {1}
    said = notices.finding("findings.sites_missing", total=total, missing=_ends(missing), one=one)
    return said if any(missing) else None


def _ends(counts: list[int]) -> tuple[int, int, None] | Notice:
    low, high = min(counts), max(counts)
    if low > 1 and 0 < high - low <= max(_ALIKE * high, 1):
        return notices.phrase("first_page.about", count=high)
    return low, high, None


def _gain(error: MapError) -> float:
    return 1 - error.own_rmse / (error.spread or error.own_rmse or 1)


def _against_average(gains: dict[Case, float]) -> Notice:
    """What holds for most of the labels, and then the exceptions."""
    good = [case for case, gain in gains.items() if gain >= _LEAST_GAIN]
    poor = [case for case in gains if case not in good]
    if not good:
        return notices.finding("findings.no_gain")
    less = min(gains[case] for case in good), max(gains[case] for case in good), None
    if not poor:
        return notices.finding("findings.gain", less=less)
    if len(poor) > len(good):
        return notices.finding("findings.no_gain_except", less=less, labels=which(good, [*gains]))
    return notices.finding("findings.gain_except", less=less, labels=which(poor, [*gains]))


def _reach(case: Case) -> Iterator[Notice]:
    reach, stored = case.ds["fit_practical_range"].item(), record.require(case.ds, "fit")
    # An ellipse has no one distance, nor have several grounds, and one beyond the field is a guess.
    covariance = case.state.fitted.covariance
    round_ = not (covariance.anisotropy or covariance.sum.grounds)
    if stored.get("dependent") and round_ and reach < case.state.fitted.field.extent.largest:
        distance, unit = float(f"{reach:.2g}"), length_unit(case.ds)
        yield notices.finding("findings.reach", distance=distance, unit=unit, known=bool(unit))


def _validated(cases: list[Case]) -> Iterator[Notice]:
    """The error of cross-validation, where no map has one."""
    scored = [case for case in cases if "cross_validate" in case.steps and not _flatters(case)]
    if sizes := [case.ds["cv_score"].to_series()["rmse"] for case in scored]:
        state, ds = scored[0].state, scored[0].ds
        response = state.counted(ds) if state.options.counts else state.response(ds)
        error = min(sizes), max(sizes), response.units
        yield notices.finding("findings.validated", name=response.name, error=error)


def _flatters(case: Case) -> bool:
    """Whether cross-validation knew covariates that the map had to interpolate."""
    if "predict" not in case.steps or record.require(case.ds, "cross_validate").get("hidden"):
        return False
    return bool(Prediction.of(case.ds).columns(INTERPOLATED))
