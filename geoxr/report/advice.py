"""The warnings that change an analysis's conclusion, and what to try next."""

import re
from collections.abc import Iterator

import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.report.cases import Case, which
from geoxr.results import record
from geoxr.text import joined

# The warnings of these steps bear on their own tables alone.
_ASIDE = ("describe", "select", "variogram", "lr_test", "deletion", "bootstrap")
# So do these of a fit. Any other warning is taken to matter, so that a new one is not missed.
_TECHNICAL = re.compile(
    r"^\S+ is on its bound|^The nugget is on its bound|^The practical range, |^The anisotropy "
    r"ratio|tell the covariance parameters apart|singular to rounding|^With \S+ coefficients"
)
# The findings count the sites with missing values. Copies were left out, so a few do no harm.
_MISSING = re.compile(r"\S+ of \S+ sites ha\w+ missing")
_COPIES, _FEW_COPIES = re.compile(r"([\d,]+) rows? ha\w+ the place"), 0.02
_INDEPENDENT = "no spatial dependence"
_TRY, _TREATMENT = " Try ", "If it is a treatment"
_PLAIN = {
    "The residuals have heavy tails": "Some values lie far from what their neighbours suggest",
    ", and down-weighting that tail would bias the map": "",
    ", since a copy pulls the nugget to 0": "",
    "takes them for replicates": "takes them for repeats of one sample",
    "same coefficients, range, nugget share and map as the Gaussian": "same map as the usual",
}
# Covariates that leave more than this share of the error do nothing for a map.
_CLEAR_GAIN = 0.98
_MOST_STEPS = 2


def warnings(ds: xr.Dataset, cases: list[Case]) -> tuple[list[str], int]:
    """The warnings that matter, each kind once, and the number of kinds that are left."""
    found, lesser = [], set[str]()
    for case in cases:
        for step in case.steps:
            for text in map(str, record.require(case.ds, step)["warnings"]):
                if _is_lesser(case, step, text):
                    lesser.add(_kind(text))
                elif not _MISSING.match(text):
                    found.append((case, _plain(case, text)))
        # A note that comes with a remedy tells of a fault in the model.
        notes = map(str, record.require(case.ds, "fit")["notes"])
        found += [(case, _plain(case, note)) for note in notes if _TRY in note or "resist" in note]
    failed = dict.fromkeys(
        f"There is no {'fit' if step == 'fit' else 'map'} for {label or 'this label'}{text}"
        for step in ("fit", "predict")
        for label, text in slices.by_kind(_new_failures(ds, step))
    )
    return [*failed, *_merged(list(dict.fromkeys(found)), cases)], len(lesser)


def next_steps(cases: list[Case]) -> list[str]:
    """The one or two things most worth doing."""
    ranked = sorted(
        ((rank, case, text) for case in cases for rank, text in _steps(case)), key=lambda s: s[0]
    )
    found = []
    for rank in list(dict.fromkeys(rank for rank, _, _ in ranked))[:_MOST_STEPS]:
        first = next(text for at, _, text in ranked if at == rank)
        some = [case for _, case, text in ranked if text == first]
        where = f"For {which(some, cases)}, {first[0].lower()}"
        found.append(first if len(some) == len(cases) else where + first[1:])
    if found:
        return found
    if all({"x", "y"}.issuperset(case.state.sample.formula.covariates) for case in cases):
        return ["Add to the formula what may explain the pattern, such as elevation or soil type."]
    return ["More samples would help the map most where its uncertainty is highest."]


def _is_lesser(case: Case, step: str, text: str) -> bool:
    if copies := _COPIES.match(text):
        return bool(int(copies[1].replace(",", "")) <= _FEW_COPIES * case.ds.sizes["site"])
    return step in _ASIDE or (step == "fit" and bool(_TECHNICAL.search(text)))


def _plain(case: Case, text: str) -> str:
    """A message less its remedy, which is among the things to try, and less its jargon."""
    if _INDEPENDENT in text:
        return _independent(case)
    text = text.partition(_TRY)[0]
    for words, plain in _PLAIN.items():
        text = text.replace(words, plain)
    return text


def _new_failures(ds: xr.Dataset, step: str) -> Iterator[tuple[slices.Label, str]]:
    for label, reason in slices.failures(ds, step):
        if slices.first_failure(slices.at(ds, label), reason) == step:
            yield label, reason


def _merged(said: list[tuple[Case, str]], cases: list[Case]) -> list[str]:
    """Each kind of message once, after the labels that it is for unless it is for all."""
    texts: dict[str, list[Case]] = {}
    for case, text in said:
        texts.setdefault(text, []).append(case)
    common = {text: own for text, own in texts.items() if len(own) > 2 or len(own) == len(cases)}
    rest = [(case.label, text) for case, text in said if text not in common]
    kinds = {_kind(text) for _, text in rest}
    rest += [(case.label, text) for case, text in said if text in common and _kind(text) in kinds]
    return [
        *(
            text if len(own) == len(cases) else f"For {which(own, cases)}: {text}"
            for text, own in common.items()
            if _kind(text) not in kinds
        ),
        *(f"For {labels}{text}" for labels, text in slices.by_kind(rest)),
    ]


def _kind(text: str) -> str:
    return re.sub(r"\S*\d\S*", "", text)


def _independent(case: Case) -> str:
    sites = case.state.fitted.sites
    apart = ["the hot spots"] * bool(sites and sites.hot_spot.any())
    apart += ["what the formula's terms explain"] * bool(case.effects)
    start = f"Apart from {joined(apart)}, nearby" if apart else "Nearby"
    return (
        f"{start} samples are hardly more alike than distant ones (little or no spatial "
        "dependence). Do not act on local patterns in the map."
    )


def _steps(case: Case) -> Iterator[tuple[int, str]]:
    """All that could be tried, each after its rank."""
    ds, fit = case.ds, record.require(case.ds, "fit")
    mapped = record.require(ds, "predict")["warnings"] if "predict" in case.steps else []
    remedies = [text for text in map(str, fit["notes"] + fit["warnings"] + mapped) if _TRY in text]
    if remedies:
        yield 0, f"Try {remedies[0].partition(_TRY)[2]}"
    if any(effect.clear is None for effect in case.effects):
        yield 1, "Test the terms with anova()."
    factors = [each for each in case.effects if each.kind == "levels" and each.clear]
    if factors and "means" not in case.steps and len(factors[0].columns) == 1:
        name = factors[0].columns[0]
        yield 2, f'See which levels of {name} differ: means("{name}"), or --means.'
    if "predict" not in case.steps:
        yield 3, "Draw the map with predict()."
    if case.suspects and not case.state.fitted.sites:
        yield 4, "Fit again without the samples to re-check, to see whether the findings hold."
    if any(_INDEPENDENT in str(text) for text in fit["warnings"]):
        yield 5, "Sample closer together: any pattern may be finer than the present spacing."
    error = case.error
    measured = error and case.state.sample.design.categorical.isdisjoint(error.interpolated)
    measured = measured and not any(_TREATMENT in str(text) for text in mapped)
    if error and measured and error.plain is not None and error.rmse > _CLEAR_GAIN * error.plain:
        names = joined(error.interpolated, 4)
        known = "is known only at the samples, so it does"
        if len(error.interpolated) > 1:
            known = "are known only at the samples, so they do"
        yield (
            6,
            (
                f"For a better map, use a covariate that is measured all over the field: {names} "
                f"{known} not improve this one."
            ),
        )
