"""The warnings that change an analysis's conclusion, and what to try next."""

from collections.abc import Iterator

import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.notices import Notice
from geoxr.report.cases import Case, which
from geoxr.report.sections import plan

_MOST_STEPS = 2


def warnings(ds: xr.Dataset, cases: list[Case]) -> tuple[list[Notice], int]:
    """The warnings that matter, each kind once, and the number of kinds that are left."""
    found, lesser = of_cases(cases)
    return [*failures(ds), *found], lesser


def of_cases(cases: list[Case]) -> tuple[list[Notice], int]:
    """`warnings`, less those for the labels that failed."""
    found, lesser = [], set[str]()
    for case in cases:
        listed = _remedy(case)
        for notice in (each for said in case.said.values() for each in said):
            if notice.severity == "caution":
                lesser.add(notice.code)
            # The findings count the sites with missing values themselves.
            elif (notice.is_warning or notice.remedy) and notice.code != "layout.missing_values":
                # A remedy that is among the things to try is not said twice.
                found.append(
                    (case, notice.with_remedy(None) if notice.remedy == listed else notice)
                )
    return _merged(list(dict.fromkeys(found)), cases), len(lesser)


def failures(ds: xr.Dataset) -> list[Notice]:
    """The warnings for the labels that have no fit or no map."""
    return [
        notice
        for step in ("fit", "predict")
        for notice in slices.by_code(
            slices.new_failures(ds, step), _no_fit if step == "fit" else _no_map
        )
    ]


def next_steps(cases: list[Case]) -> list[Notice]:
    """The one or two things most worth doing, and what more samples would gain."""
    ranked = [(rank, case, remedy) for case in cases for rank, remedy in _steps(case)]
    found = []
    for rank in sorted({rank for rank, _, _ in ranked})[:_MOST_STEPS]:
        first = next(remedy for at, _, remedy in ranked if at == rank)
        found.append(_for(first, [case for _, case, remedy in ranked if remedy == first], cases))
    # A trial is over once it is harvested, and its treatments are what explains it.
    if all(case.trial for case in cases):
        return [*found, *plan.advice(cases)]
    bare = all({"x", "y"}.issuperset(case.state.sample.formula.covariates) for case in cases)
    found = found or [notices.remedy("advice.add_covariate")] * bare
    return [*found, *plan.advice(cases)] or [notices.remedy("plan.ask")]


def _no_fit(labels: Notice, reason: Notice) -> Notice:
    return notices.warning("advice.no_fit", labels=labels, reason=reason)


def _no_map(labels: Notice, reason: Notice) -> Notice:
    return notices.warning("advice.no_map", labels=labels, reason=reason)


def _for(notice: Notice, some: list[Case], cases: list[Case]) -> Notice:
    return notice if len(some) == len(cases) else slices.for_labels(which(some, cases), notice)


def _merged(said: list[tuple[Case, Notice]], cases: list[Case]) -> list[Notice]:
    """Each kind of notice once, with the labels that it is for unless it is for all."""
    # Notices whose figures differ may still read alike in plain words.
    plain, alike = notices.Wording(register="plain"), dict[str, dict[Case, Notice]]()
    for case, notice in said:
        alike.setdefault(plain.text(notice), {}).setdefault(case, notice)
    groups = [(next(iter(own.values())), list(own)) for own in alike.values()]
    varied = {notice.code for notice, own in groups if len(own) <= 2 and len(own) < len(cases)}
    rest = [(case.label, notice) for notice, own in groups if notice.code in varied for case in own]
    common = [_for(notice, own, cases) for notice, own in groups if notice.code not in varied]
    return [*common, *slices.by_code(rest)]


def _remedy(case: Case) -> Notice | None:
    """The first remedy that the fit or the map came with."""
    said = [*case.said["fit"], *case.said.get("predict", [])]
    return next((notice.remedy for notice in said if notice.remedy), None)


def _steps(case: Case) -> Iterator[tuple[int, Notice]]:
    """All that could be tried, each after its rank."""
    if remedy := _remedy(case):
        yield 0, remedy
    if case.is_interpolated:
        return
    if any(effect.clear is None for effect in case.effects):
        yield 1, notices.remedy("advice.test_terms")
    factors = [each for each in case.effects if each.kind == "levels" and each.clear]
    if factors and "means" not in case.steps and len(factors[0].columns) == 1:
        yield 2, notices.remedy("advice.compare_levels", factor=factors[0].columns[0])
    if case.suspects and not case.state.fitted.sites:
        yield 4, notices.remedy("advice.fit_without")
    if case.trial:
        return
    if "predict" not in case.steps:
        yield 3, notices.remedy("advice.draw_map")
    if case.has("fit", "fit.no_dependence"):
        yield 5, notices.remedy("advice.sample_closer")
    if (error := case.error) and error.covariates_are_idle:
        # A factor or a treatment cannot be measured all over the field.
        measured = case.state.sample.design.categorical.isdisjoint(error.interpolated)
        if measured and not case.has("predict", "map.treatment_interpolated"):
            yield 6, notices.remedy("advice.dense_covariate", names=error.interpolated)
