"""The steps of an analysis in their order. Each step's catalog entry says its own part."""

import contextlib
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import xarray as xr

from geoxr import arguments, catalog, limits, notices
from geoxr.accessor import SpatialLinearModel
from geoxr.analysis.correlated import CANDIDATES, correlated_dims, correlated_options
from geoxr.analysis.family import why_binomial
from geoxr.analysis.harvest import log_options
from geoxr.analysis.trial import trial_candidates, trial_of, trial_options
from geoxr.broadcast.call import Call, without_idle_responses
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.errors import GeoxrError, held_warnings, warn
from geoxr.intake.columns import measurements
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.fit_options import AR1, FitOptions
from geoxr.results.sample import Sample
from geoxr.results.schema import result_names
from geoxr.results.trial import Trial
from geoxr.steps.fit import default_formula
from geoxr.steps.messages.anisotropy import with_anisotropy_checked
from geoxr.steps.request import Request, at_first_label
from geoxr.steps.sampling.advice import with_sampling_gain

Begin = Callable[[Notice], None]
# The options that say nothing of the analysis itself, and the defaults that come as values.
_OF_ANY_RUN = ("export", "verbose", "skip", "seed", "scheduler", "language")
_USUAL = {"neighbors": "auto", "discard": True}


@dataclass(frozen=True)
class Plan:
    """The analysis that these options ask for. They are in the form that `settled` gives."""

    options: Mapping[str, Any]

    @property
    def steps(self) -> list[str]:
        """Those that are wanted and not skipped."""
        return [
            name
            for name, step in STEPS.items()
            if name not in self.options["skip"] and step.asked_by in (None, *self.options)
        ]

    def run(self, ds: xr.Dataset, begin: Begin) -> xr.Dataset:
        """The campaign with the steps' results. `begin` hears of each step as it starts."""
        if self._only_prescribes(ds):
            request = Request(ds, "prescribe", self.options, _by_step(self.options), 0, list)
            return _after(request, begin)
        ds = self._prepared(ds, begin)
        request, trial = Plan(log_options(ds, self.options))._checked(ds)
        steps = Plan(request.options).steps
        for stage in ("data", "model", "map", "decision", "check", "long"):
            if stage == "model":
                request = replace(request, ds=self._fitted(request, trial, begin))
                continue
            for name in filter(steps.__contains__, catalog.in_stages(stage)):
                request = replace(request, ds=_after(replace(request, step=name), begin))
        advised = not trial and "plan" not in self.options["skip"]
        return with_sampling_gain(request.ds) if advised else request.ds

    def _prepared(self, ds: xr.Dataset, begin: Begin) -> xr.Dataset:
        """The campaign with what the formula may name, such as a log's cleaned yield."""
        request = Request(ds, "fit", self.options, _by_step(self.options), 0, list)
        for name in filter(self.steps.__contains__, catalog.in_stages("log")):
            request = replace(request, ds=_after(replace(request, step=name), begin))
        return request.ds

    def _only_prescribes(self, ds: xr.Dataset) -> bool:
        """Whether the source has a map, and no option asks for another analysis of it."""
        own = {*STEPS["prescribe"].takes, *_OF_ANY_RUN}
        given = set(self.options) - {
            name for name, usual in _USUAL.items() if self.options.get(name) == usual
        }
        return "prescribe" in self.steps and given <= own and "predict" in record.present(ds)

    def _checked(self, ds: xr.Dataset) -> tuple[Request, Trial | None]:
        """Refuse a wrong option, a wrong file or too large a result before any step runs."""
        fit = _by_step(self.options)["fit"]
        fit["formula"] = default_formula(at_first_label(ds), fit.get("formula"))
        # The results of an earlier run must not pass for this one's.
        for name in record.present(ds):
            ds = ds if STEPS[name].stage == "log" else record.without(ds, name)
        ds = _with_free_names(without_idle_responses(ds))
        if not fit.keys() & {"family", "correlated"} and (why := why_binomial(ds, fit["formula"])):
            warn(why)
            implied = {"family": "binomial", "formula": fit["formula"]}
            return Plan({**self.options, **implied})._checked(ds)
        if "correlated" in fit:
            fit["correlated"] = correlated_dims(ds, fit)
        call = Call.of(ds, "fit", fit)
        labels = slices.labels(call.ds, call.dims)
        _fit_options(call, labels[0])
        seed = arguments.seed_or_new(self.options.get("seed"))
        samples = cache(partial(_samples, call, labels))
        trial = trial_of(samples())
        options = trial_options(trial, self.options) if trial else self.options
        options = correlated_options(options) if "correlated" in fit else options
        by_step, steps = _by_step(options), Plan(options).steps
        by_step["fit"] |= fit
        request = Request(ds, "fit", options, by_step, seed, samples)
        for name, step in STEPS.items():
            by_step[name] = _asked(step.check, replace(request, step=name)) or by_step[name]
        with limits.for_labels(len(labels)):
            for name in steps:
                if STEPS[name].needs in (None, *steps):
                    _asked(STEPS[name].room, replace(request, step=name))
        return request, trial

    def _fitted(self, request: Request, trial: Trial | None, begin: Begin) -> xr.Dataset:
        """The selected model, or the one that the user named."""
        begin(STEPS["fit"].waiting)
        fit = request.by_step["fit"]
        selecting = "select" not in request.options["skip"] and not _pools(request)
        model = SpatialLinearModel(request.ds)
        if selecting and not fit.keys() & {"covariance", "kappa"}:
            lists = _with_defaults(replace(request, step="select")).arguments
            lists |= trial_candidates(trial, request.options, lists) if trial else {}
            if "correlated" in fit:
                lists = request.by_step["select"] | CANDIDATES
            return model.select(**lists | fit)
        ds = model.fit(**fit)
        untried = selecting and "anisotropy" not in fit and fit.get("covariance") != AR1
        return with_anisotropy_checked(ds) if untried and "correlated" not in fit else ds


def _by_step(options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        name: {own: options[key] for key, own in step.takes.items() if key in options}
        for name, step in STEPS.items()
    }


def _after(request: Request, begin: Begin) -> xr.Dataset:
    """The Dataset after one step, or as it was, with a notice, if the step does not suit it."""
    ds, name, step = request.ds, request.step, STEPS[request.step]
    obstacle: Notice | None
    if step.needs and step.needs not in record.present(ds):
        obstacle = notices.note("analysis.skipped_lacking", step=name, needs=step.needs)
    else:
        request = _with_defaults(request)
        obstacle = _asked(step.obstacle, request)
    if obstacle:
        warn(obstacle)
        return ds
    begin(step.waiting)
    try:
        ds = getattr(ds.spatlm, name)(**request.arguments)
    except GeoxrError as error:
        if step.stage != "check":
            raise
        warn(notices.note("analysis.skipped_failing", step=name, cause=error.notice))
    return ds


def _asked(path: str, request: Request) -> Any:
    """The answer of a function that the catalog names, or None if it names none."""
    return catalog.function(path)(request) if path else None


def _with_defaults(request: Request) -> Request:
    own = (_asked(STEPS[request.step].defaults, request) or {}) | request.arguments
    return replace(request, by_step={**request.by_step, request.step: own})


def _pools(request: Request) -> bool:
    """Whether labels share a covariance. The levels of `within` that do so are still one fit."""
    return any(name in request.ds.dims for name in request.options.get("shared", ()))


def _fit_options(call: Call, label: slices.Label) -> FitOptions:
    given = slices.without_shared(call.arguments_at(label), call.dims)
    given.pop("correlated", None)
    return FitOptions.checked(slices.at(call.ds, label), given)


def _samples(call: Call, labels: list[slices.Label]) -> list[Sample]:
    """The sample of each label that can be fitted. The fit gives their warnings and errors."""
    found = []
    for label in labels:
        with held_warnings(), contextlib.suppress(GeoxrError):
            options = _fit_options(call, label)
            found.append(options.sample(slices.at(call.ds, label)))
    return found


def _with_free_names(ds: xr.Dataset) -> xr.Dataset:
    """Rename columns that results would clash with. A formula still finds them by their header."""
    names = result_names() - {name for step in STEPS.values() for name in step.measures}
    for name in sorted(names.intersection(measurements(at_first_label(ds)))):
        free = next(new for count in itertools.count(1) if (new := name + "_" * count) not in ds)
        column = ds[name].assign_attrs({"source_name": name} | ds[name].attrs)
        ds = ds.assign({name: column}).rename({name: free})
        warn(notices.note("analysis.column_renamed", name=name, stored=free))
    return ds
