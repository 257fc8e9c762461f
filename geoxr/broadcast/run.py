"""A step as one dask task for each label."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geoxr.broadcast.call import FITTING, Call, without_idle_responses
from geoxr.broadcast.joint import Joint, alone, joint_for, prepared
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.slices import Label
from geoxr.broadcast.labels.stacking import Part, with_stacked
from geoxr.broadcast.labels.unstacking import without_results
from geoxr.catalog import STEPS
from geoxr.core.runtime import parallel
from geoxr.errors import GeoxrError, held_warnings, refusal, warn
from geoxr.notices import Notice, verbatim
from geoxr.results import record
from geoxr.results.memory import remembering_arrays

# A label's Dataset and arguments, or the reason why it has none.
_Input = tuple[xr.Dataset, dict[str, Any]] | Notice
_FAILURES = (GeoxrError, np.linalg.LinAlgError)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One label's new results by step, and the earlier steps that they cleared."""

    parts: dict[str, Part] = field(default_factory=dict)
    cleared: set[str] = field(default_factory=set)
    warnings: list[Notice] = field(default_factory=list)
    failure: Notice | None = None
    inherited: bool = False


def over_labels(
    function: Callable[..., xr.Dataset], step: str, ds: xr.Dataset, arguments: Mapping[str, Any]
) -> xr.Dataset:
    """`function(ds, **arguments)` for each label that the call concerns, as one Dataset.

    `ds` is a campaign, and the function ends in the results of `step`.
    """
    call = Call.of(slices.unpacked(ds), step, arguments)
    joint = joint_for(call, function)
    if not call.dims and joint is None:
        return without_idle_responses(function(call.ds, **call.arguments))
    if not call.dims and joint is not None:
        (result,) = joint.function([(call.ds, call.arguments)])
        assert isinstance(result, xr.Dataset)
        return result
    call, setting = prepared(call)
    labels, joint = slices.labels(call.ds, call.dims), joint or alone(function)
    groups: dict[Any, list[int]] = {}
    for at, label in enumerate(labels):
        key = tuple(place for dim, place in label.index.items() if dim not in joint.dims)
        groups.setdefault(key, []).append(at)
    made = tuple(dict.fromkeys(["fit", step] if step in FITTING else [step]))
    inputs = ([_input(call, labels[at]) for at in group] for group in groups.values())
    task = _Task(joint, made, setting)
    done = (
        map(task.run, inputs)
        if _take_turns(call, len(groups))
        else parallel.stream(step, _Task.run, task, inputs, len(groups))
    )
    found = {
        at: outcome
        for group, outcomes in zip(groups.values(), done, strict=True)
        for at, outcome in zip(group, outcomes, strict=True)
    }
    outcomes = [found[at] for at in range(len(labels))]
    _require_some(step, labels, outcomes)
    ds = call.ds
    for cleared in set().union(*(outcome.cleared for outcome in outcomes)):
        ds = record.without(ds, cleared)
    for name in made:
        parts = list(_parts(call, name, labels, outcomes))
        ds = with_stacked(ds, name, call.dims, parts, joint.common, joint.dims)
    own = (pair for pair in zip(labels, outcomes, strict=True) if not pair[1].inherited)
    pairs = slices.once_across(own, step)
    failures = [(label, o.failure) for label, o in pairs if o.failure]
    for notice in slices.by_code(failures, partial(slices.failed, step)):
        warn(notice)
    for notice in slices.by_code((label, each) for label, o in pairs for each in o.warnings):
        warn(notice)
    return without_idle_responses(ds)


@dataclass(frozen=True, eq=False)
class _Task:
    joint: Joint
    made: Sequence[str]
    setting: Callable[[], AbstractContextManager[Any]] = nullcontext

    def run(self, inputs: list[_Input]) -> list[_Outcome]:
        given = [each for each in inputs if not isinstance(each, Notice)]
        with held_warnings() as heard, self.setting(), remembering_arrays():
            try:
                results = self.joint.function(given) if given else []
            except _FAILURES as error:
                results = [error] * len(given)
        outcomes = [
            self._outcome(ds, result) for (ds, _), result in zip(given, results, strict=True)
        ]
        recorded = {str(notice) for outcome in outcomes for notice in outcome.warnings}
        for outcome in outcomes:
            outcome.warnings.extend(notice for notice in heard if str(notice) not in recorded)
        rest = iter(outcomes)
        return [
            _Outcome(failure=each, inherited=True) if isinstance(each, Notice) else next(rest)
            for each in inputs
        ]

    def _outcome(self, before: xr.Dataset, after: xr.Dataset | Exception) -> _Outcome:
        if isinstance(after, GeoxrError):
            return _Outcome(failure=after.notice)
        if isinstance(after, Exception):
            return _Outcome(failure=verbatim(str(after), "error"))
        parts = {step: Part.of(after, step) for step in self.made}
        cleared = {step for step in STEPS if f"geoxr_{step}" in before.attrs.keys() - after.attrs}
        said = (notice for part in parts.values() for notice in record.notices_of(part.record))
        return _Outcome(parts, cleared, [notice for notice in said if notice.is_warning])


def _input(call: Call, label: Label) -> _Input:
    ds = slices.at(call.ds, label)
    if call.needs and (reason := slices.failure(ds, call.needs)):
        return reason
    return ds, call.arguments_at(label)


def _take_turns(call: Call, count: int) -> bool:
    """Whether the labels run here one by one, which leaves the workers to the step's own tasks."""
    own_tasks = STEPS[call.step].lazy and 2 * count <= parallel.workers()
    return count == 1 or own_tasks or call.names_files


def _require_some(step: str, labels: list[Label], outcomes: list[_Outcome]) -> None:
    reasons = [outcome.failure for outcome in outcomes]
    if None in reasons:
        return
    own = [at for at, outcome in enumerate(outcomes) if not outcome.inherited] or [0]
    if len({str(reasons[at]) for at in own}) == 1:
        raise GeoxrError(reasons[own[0]])
    raise refusal(
        "labels.all_failed", step=step, label=labels[own[0]].phrase, reason=reasons[own[0]]
    )


def _parts(call: Call, step: str, labels: list[Label], outcomes: list[_Outcome]) -> Iterator[Part]:
    usual = next(each.parts[step].record["options"] for each in outcomes if each.parts)
    for label, outcome in zip(labels, outcomes, strict=True):
        if outcome.failure is None:
            yield outcome.parts[step]
            continue
        options = dict(usual)
        if step == "fit":
            # refit() takes these up, so they must not be another label's response or sites.
            last = (record.read(slices.at(call.ds, label), "fit") or {}).get("options", {})
            own = call.arguments_at(label)
            formula = own.get("formula") or last.get("formula") or usual["formula"]
            options["formula"] = formula if isinstance(formula, str) else formula[0]
            options["exclude"] = []
        yield Part(without_results(options, outcome.failure), {}, set(), {})
