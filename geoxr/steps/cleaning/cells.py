"""A log's columns as numbers, seconds, labels and the header's state."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.core.harvest.clock import unwrapped
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.errors import refusal
from geoxr.intake.cells.headers import fold
from geoxr.intake.columns import measurements, require_clean
from geoxr.intake.harvest.columns import Column
from geoxr.intake.harvest.units import TIMES

# Monitors log between these intervals, in seconds. No two units of time give one in this range.
_INTERVALS = (0.04, 30.0)
_DAYS = ("%m/%d/%Y ", "%d/%m/%Y ", "%m/%d/%y ", "%d/%m/%y ", "%d.%m.%Y ", "%d-%m-%Y ", "")
_HOURS = ("%H:%M:%S", "%H:%M:%S.%f", "%I:%M:%S %p", "%H:%M", "%I:%M %p")
_FORMS = ["ISO8601", *(day + hour for day in _DAYS for hour in _HOURS)]
_DATES = ["ISO8601", *(day.strip() for day in _DAYS if day)]
_DATE = re.compile("(gps|utc|harvest|log)?date|data|fecha|datum")
_DAY = 86_400.0
# Each form is tried on so many cells before the whole column.
_SAMPLED = 20
_DOWN, _UP = re.compile("down|on|yes|y|true|in|engaged"), re.compile("up|off|no|n|false|out")


def numbers(ds: xr.Dataset, column: Column) -> Floats:
    """With NaN for anything that is not finite."""
    if column.variable is None:
        return np.full(ds.sizes["site"], column.constant)
    values = ds[column.variable].to_numpy()
    if values.dtype.kind not in "iufb":
        require_clean(ds, column.variable)
        if (values != "").any():
            raise refusal("clean.not_numbers", column=column.header)
        return np.full(len(values), np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def labels(ds: xr.Dataset, column: Column) -> tuple[Integers, list[str]]:
    """Each reading's number among the column's distinct texts, or -1 where it has none."""
    codes, distinct = pd.factorize(ds[str(column.variable)].to_numpy())
    texts = [f"{each:.15g}" if isinstance(each, float) else str(each) for each in distinct]
    return np.where(np.array([*texts, ""])[codes] == "", -1, codes), texts


def header_down(ds: xr.Dataset, column: Column) -> Flags:
    """AgLeader's status is odd while the header is down, which also suits 0 and 1."""
    values = ds[str(column.variable)].to_numpy()
    if values.dtype.kind in "iufb":
        return np.asarray(np.nan_to_num(values, nan=1) % 2 != 0)
    codes, texts = labels(ds, column)
    if odd := [t for t in texts if t and not (_DOWN.fullmatch(fold(t)) or _UP.fullmatch(fold(t)))]:
        raise refusal("clean.unknown_header_state", column=column.header, state=odd[0])
    down: Flags = np.array([not _UP.fullmatch(fold(text)) for text in [*texts, ""]])[codes]
    return down


def clock(ds: xr.Dataset, columns: list[Column]) -> tuple[Column, Floats] | None:
    """The first of these columns that tells the time to a minute or better, in seconds."""
    for column in columns:
        values = ds[str(column.variable)].to_numpy()
        is_number = values.dtype.kind in "iuf"
        times = numbers(ds, column) if is_number else _seconds(values)
        if not is_number and not (times >= _DAY).any():
            times = times + _days(ds)
        distinct, counts = np.unique(times[np.isfinite(times)], return_counts=True)
        if len(distinct) < 3 or 2 * counts.sum() < np.count_nonzero(
            ~pd.isna(values) & (values != "")
        ):
            continue
        tick = float(np.median(np.diff(distinct)))
        units = ["s"] if not is_number else [column.unit] if column.unit else list(TIMES)
        for size in (TIMES[unit].size for unit in units):
            longest = 60 if len(units) == 1 else _INTERVALS[1]
            if _INTERVALS[0] <= tick * size <= longest:
                return column, unwrapped((times - distinct[0]) * size)
    return None


def _days(ds: xr.Dataset) -> Floats | float:
    """The seconds that a column of dates adds to times of day, or 0 if the log has none."""
    for name in measurements(ds):
        if _DATE.fullmatch(fold(name)) and ds[name].dtype.kind in "MOU":
            seconds = _seconds(ds[name].to_numpy(), _DATES)
            if np.isfinite(seconds).mean() > 0.5:
                days: Floats = (seconds // _DAY - np.nanmin(seconds) // _DAY) * _DAY
                return days
    return 0.0


def _seconds(values: Any, forms: list[str] = _FORMS) -> Floats:
    """Dates or times in one of these forms, as seconds. NaN for anything else."""
    if values.dtype.kind in "Mm":
        nanoseconds = values.astype(f"{values.dtype.kind}8[ns]")
        return np.where(np.isnat(values), np.nan, nanoseconds.astype(np.int64) / 1e9)
    codes, texts = pd.factorize(values.astype(object))
    texts = texts.astype(str)
    some, found = texts[:: max(len(texts) // _SAMPLED, 1)], []
    for form in forms:
        if 2 * np.isfinite(_parsed(some, form)).sum() > len(some):
            found.append(_parsed(texts, form))
    # Where the day and the month could change places, a harvest is the shorter of the two spans.
    found.sort(key=lambda each: (np.isnan(each).sum(), np.nanmax(each) - np.nanmin(each)))
    return np.append(found[0], np.nan)[codes] if found else np.full(len(codes), np.nan)


def _parsed(texts: Any, form: str) -> Floats:
    dates = pd.to_datetime(texts, errors="coerce", utc=True, format=form)
    seconds: Floats = (dates - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
    return seconds
