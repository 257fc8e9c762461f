"""The left side of a first formula, with the family that suits it."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from geoxr import notices
from geoxr.core.runtime.arrays import Flags
from geoxr.formula.parser import quoted
from geoxr.inspection.doubts import outlying
from geoxr.inspection.roles import Column
from geoxr.intake import counts
from geoxr.intake.column_names import Role
from geoxr.notices import Notice

# Above this skewness a few high samples rule a map, unless the response is transformed.
_SKEWED = 1.0


class Response(NamedTuple):
    """The left side, the rows that have it, and the offsets, options and remarks that it needs."""

    text: str
    rows: Flags
    offsets: list[str]
    options: list[str]
    remarks: list[Notice]


def response_of(column: Column, named: list[Column]) -> Response:
    """How to model a column: as outcomes, cases out of a total, counts or measurements."""
    name, values, label = column.name, column.numbers, quoted(column.name)
    if column.is_outcome:
        remark = notices.note("suggest.outcomes", column=name)
        return Response(label, column.levels >= 0, [], ["--family", "binomial"], [remark])
    rows = np.isfinite(values)
    if column.role is Role.MEASUREMENT and counts.may_be_counted(name, column.units, values):
        sizes = [each for each in named if each.role is Role.EXPOSURE and not each.strays]
        if total := next((e for e in sizes if counts.is_total(e.name, e.numbers, values)), None):
            remark = notices.note("suggest.out_of", column=name, total=total.name)
            pair = f"cbind({label}, {quoted(total.name)} - {label})"
            return Response(
                pair, rows & (total.levels >= 0), [], ["--family", "binomial"], [remark]
            )
        size = next((e for e in sizes if counts.is_exposure(e.name, e.numbers, values)), None)
        if (size or counts.are_small_counts(name, column.units, values)) and not column.has_limits:
            remark = notices.note("suggest.counts", column=name, exposure=size and size.name)
            offsets = [f"offset(log({quoted(size.name)}))"] if size else []
            return Response(label, rows, offsets, ["--family", "poisson"], [remark])
    marks = next((each for each in named if _marked_by(each, named) is column), None)
    # Limits take the place of the low values, and a censored fit has no heavy tails.
    robust = outlying(values[rows]).any() and not (marks or column.has_limits)
    function = None if robust else transform(values[rows])
    options, remarks = ["--robust"] if robust else [], []
    if marks and (marks.numbers == 1).any() and not _is_highest(column, marks.numbers == 1):
        options = [f"--censored=-{marks.name}"]
        remarks = [notices.note("suggest.marks_below", marks=marks.name, column=name)]
    elif marks:
        options = ["--censored", marks.name]
    return Response(f"{function}({label})" if function else label, rows, [], options, remarks)


def is_marked(column: Column, named: list[Column]) -> bool:
    """Whether another column marks some of this one's values as limits."""
    return any(_marked_by(each, named) is column for each in named)


def _marked_by(marks: Column, named: list[Column]) -> Column | None:
    """For a column that is named as marks are, the one whose marked values repeat, as limits do."""
    if "censor" not in marks.name.casefold() or not np.isin(marks.known, (-1, 0, 1)).all():
        return None
    shares = {}
    for each in (e for e in named if e.role is Role.MEASUREMENT and not e.is_outcome):
        limits = each.numbers[(np.abs(marks.numbers) == 1) & np.isfinite(each.numbers)]
        if 0 < 2 * np.unique(limits).size <= limits.size and limits.all():
            shares[each] = np.unique(limits).size / limits.size
    return min(shares, key=shares.__getitem__, default=None)


def _is_highest(column: Column, rows: Flags) -> bool:
    return bool(np.nanmedian(column.numbers[rows]) >= np.median(column.known))


def transform(values: NDArray[Any]) -> str | None:
    """The function that removes most of a long right tail, if there is one."""
    if values.min() < 0 or (skew := scipy.stats.skew(values)) <= _SKEWED:
        return None
    function = np.log if values.min() > 0 else np.sqrt
    return function.__name__ if abs(scipy.stats.skew(function(values))) < skew / 2 else None
