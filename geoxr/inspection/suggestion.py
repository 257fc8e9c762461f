"""A first analysis that suits a campaign, as the options of `geoxr analyze`."""

import re
import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Integers
from geoxr.errors import GeoxrError, held_warnings
from geoxr.formula.parser import quoted
from geoxr.inspection import design
from geoxr.inspection.occasions import occasions
from geoxr.inspection.responses import is_marked, response_of, transform
from geoxr.inspection.roles import Column, flat, guesses
from geoxr.inspection.separate_fields import separate_fields
from geoxr.intake.cells.limit_cells import is_non_detect, limit_in
from geoxr.intake.column_names import Role, harvest_rank, is_flow, named_role
from geoxr.intake.harvest.columns import is_log
from geoxr.intake.repeats import groups
from geoxr.notices import Notice
from geoxr.results.harvest import YIELD, cleaned_yield
from geoxr.steps.request import at_first_label

_FEWEST_SITES = 10
# Leaving out more stray cells than these, or a larger share of the rows, is the user's decision.
_MOST_STRAYS, _MOST_LOST = 3, 0.1
_MOST_LISTED = 12
# A trial of fewer plots says too little of its own covariance, and shares one with the others.
_OWN_COVARIANCE = 60


class Suggestion(NamedTuple):
    """The options of a first analysis, if one can be given, and what they leave open."""

    options: list[str]
    remarks: list[Notice]


def suggest(ds: xr.Dataset, roles: dict[str, Column]) -> Suggestion:
    """A model of the likeliest response, with the treatments and blocks that the data can bear."""
    if is_log(at_first_label(ds)):
        return _for_log(ds)
    by, blocks, grounds = occasions(ds)
    fields = _each(ds, [*by, *blocks, *grounds])
    named = [
        each for name, each in roles.items() if name not in (*by, *fields[1:]) and "`" not in name
    ]
    choices = _responses([each for each in named if each.name not in (*blocks, *grounds)])
    usable = [each for each in choices if _is_usable(each)]
    if not usable or (choices[0].role is Role.HARVEST and usable[0].role is not Role.HARVEST):
        return Suggestion([], [_why_none(choices, named)])
    response = usable[0]
    left = response_of(response, named)
    rows = left.rows
    fits = groups([_labels(ds), *(roles[name].levels for name in by)])
    # A series of trials has its blocks within each.
    series = [roles[name] for name in grounds if name not in blocks]
    pool = [each for each in named if not (series and each.role is Role.BLOCK)]
    pool = [each for each in pool if each not in series]
    treatments, others = design.factors(pool, blocks, np.where(rows, fits, -1))
    across = design.across_trials(series, treatments, named, fits) if series else []
    terms = " + ".join([*map(design.term, treatments + others), *across, *left.offsets]) or "1"
    within = ":".join(grounds)
    plots = np.bincount(groups([fits, *(roles[name].levels for name in grounds)])[rows])
    pooled = grounds and (not series or plots.min() < _OWN_COVARIANCE)
    ranking = "--blups" if treatments and design.is_unreplicated(treatments[0]) else "--means"
    options = [
        *(f"--na-values={code}" for code in response.strays),
        # Treatments are compared across all the fields.
        *([] if treatments else fields),
        *(word for each in by for word in ("--by", each)),
        *(["--within", within] if grounds else []),
        *(["--shared", within] if pooled else []),
        *("--formula", f"{left.text} ~ {terms}"),
        *([ranking, treatments[0].name] if treatments else []),
        *left.options,
    ]
    remarks = [
        *_of_response(response, choices, named),
        *left.remarks,
        *design.remarks(treatments, others, pool, fits),
    ]
    return Suggestion(options, remarks)


def _each(ds: xr.Dataset, taken: Iterable[str] = ()) -> list[str]:
    """The option that gives each field its own analysis, if a column names several."""
    column = (found := separate_fields(ds)) and found.column
    return ["--each", column] if column and column not in taken else []


def _for_log(ds: xr.Dataset) -> Suggestion:
    """A raw log is cleaned first, which may need a word from the user."""
    if cleaned_yield(ds):
        return Suggestion([*_each(ds), "--formula", f"{YIELD} ~ 1"], [])
    try:
        with held_warnings():
            ds.spatlm.clean()
    except GeoxrError as error:
        return Suggestion([], [notices.note("harvest.log_needs", cause=error.notice)])
    return Suggestion([*_each(ds), "--clean"], [notices.note("harvest.raw_log")])


def command_line(words: Iterable[str]) -> str:
    """Words as they are typed. Double quotes also work on Windows, so they are used if safe.

    >>> print(command_line(["--formula", "z ~ 1", "`dry mass` ~ 1"]))
    --formula "z ~ 1" '`dry mass` ~ 1'
    """
    return " ".join(
        safe if (safe := shlex.quote(word)) == word or re.search(r'["`$!\\]', word) else f'"{word}"'
        for word in words
    )


def _responses(named: list[Column]) -> list[Column]:
    """The columns that could be mapped, the likeliest first."""
    varied = [each for each in named if each.known.size + each.lost >= _FEWEST_SITES]
    varied = [each for each in varied if np.unique(each.known).size > 2]
    harvests = [each for each in varied if each.role is Role.HARVEST]
    # A result is usually entered last, and at every site.
    measured = sorted(
        (each for each in reversed(varied) if each.role is Role.MEASUREMENT),
        key=lambda each: (named_role(each.name) is None, -each.known.size - each.lost),
    )
    outcomes = [e for e in reversed(named) if e.is_outcome and e.sizes.sum() >= _FEWEST_SITES]
    found = sorted(harvests, key=lambda each: harvest_rank(each.name))
    # Someone marked the limits of what they studied, and a count says more than its presence.
    found += [each for each in measured if is_marked(each, named)]
    found += [each for each in measured if named_role(each.name) and each not in found]
    found += [each for each in outcomes if each.role is Role.MEASUREMENT]
    found += [each for each in measured if each not in found]
    found = found or [each for each in outcomes if each.role is Role.UNCLEAR and len(named) == 1]
    # Heights alone are a levelling survey. Beside a rate or a class they are not what was studied.
    if found or any(each.role in (Role.DOSE, Role.UNCLEAR) for each in varied):
        return found
    return [each for each in varied if each.role is Role.COVARIATE]


def _is_usable(column: Column) -> bool:
    if column.is_outcome and not column.strays:
        return True
    few = len(column.strays) <= _MOST_STRAYS and column.lost <= _MOST_LOST * column.known.size
    # Leaving out the results below a limit would make the map too high.
    few = few and not any(is_non_detect(cell) or limit_in(cell) for cell in column.strays)
    return few and column.known.size >= _FEWEST_SITES and not np.isinf(column.numbers).any()


def _why_none(choices: list[Column], named: list[Column]) -> Notice:
    if choices:
        first = choices[0]
        function = transform(first.known)
        response = f"{function}({quoted(first.name)})" if function else quoted(first.name)
        option = command_line(["--formula", f"{response} ~ 1"])
        return notices.note("suggest.not_numbers", column=first.name, option=option)
    numeric = [e for e in named if e.known.size >= _FEWEST_SITES and np.ptp(e.known) > 0]
    if not numeric:
        return notices.note("suggest.nothing_varies")
    return notices.note("suggest.no_measurement", roles=guesses(numeric[:_MOST_LISTED]))


def _of_response(response: Column, choices: list[Column], named: list[Column]) -> Iterator[Notice]:
    if response.role is not Role.HARVEST:
        rivals = [e for e in named if e.role is Role.UNCLEAR and np.unique(e.known).size > 3]
        rivals = [each for each in named if each in choices or each in rivals]
        if len(rivals) > 1:
            yield notices.note("suggest.choices", columns=[quoted(each.name) for each in rivals])
    elif is_flow(response.name, (each.name for each in named)):
        yield notices.note("suggest.raw_flow", column=response.name)


def _labels(ds: xr.Dataset) -> Integers:
    """A number for each label of the dimensions that the campaign has already."""
    size = len(flat(ds, ds["x"].variable))
    return np.arange(size) // ds.sizes["site"]
