"""A first analysis that suits a campaign, as the options of `geoxr analyze`."""

import re
import shlex
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import NDArray

from geoxr.formula.parser import quoted
from geoxr.inspection.doubts import occasions, wild
from geoxr.inspection.overview import columns, present
from geoxr.intake.cells import NO_NUMBER, stray_cells
from geoxr.intake.headers import fold
from geoxr.io.read_options import undeclared_code

# A harvest by its usual names, the likeliest first.
_HARVESTS = ("yield|yld", "^prod", "^rend|^rinde|^ertrag", "^grain|^mass|^flow")
_TREATMENT = re.compile(
    "treat(ment)?|trt|trat(amento|amiento)?|variet(y|e)|variedade?|cultivar|gen(otype|otipo)?|"
    "hybrid|hibrido|entry"
)
_BLOCK = re.compile("rep(licate|eticao|eticion)?|block|bloco|bloque")
# Above this skewness a few high samples rule a map, unless the response is transformed.
_SKEWED = 1.0
_FEWEST_SITES = 10


def first_options(ds: xr.Dataset) -> list[str] | None:
    """The options of a first analysis, or None if no measurement varies over enough sites."""
    named, by = columns(ds), occasions(ds)
    read = {name: _numbers(each.to_numpy()) for name, each in named.items() if name not in by}
    usable = [name for name, (values, _) in read.items() if _varies(values) and "`" not in name]
    if not usable:
        return None
    name = _response(usable, {name: read[name][0] for name in usable})
    values, codes = read[name]
    robust = wild(values).any()
    transform = None if robust else _transform(values)
    treatment = _factor(named, _TREATMENT, name)
    block = treatment and _factor(named, _BLOCK, name)
    terms = [_term(each, named[each]) for each in (treatment, block) if each]
    response = f"{transform}({quoted(name)})" if transform else quoted(name)
    return [
        *(f"--na-values={code}" for code in codes),
        *(word for each in by for word in ("--by", each)),
        *("--formula", f"{response} ~ {' + '.join(terms) or 1}"),
        *(["--means", treatment] if treatment else []),
        *(["--robust"] if robust else []),
    ]


def plot_axes(names: Iterable[str]) -> dict[str, str]:
    """The x and y of a trial that places its plots by row and column."""
    known = {fold(name): name for name in names}
    x = next((known[n] for n in ("col", "column", "coluna", "columna", "range") if n in known), "")
    y = next((known[n] for n in ("row", "linha", "fila") if n in known), "")
    return {"x": x, "y": y} if x and y else {}


def command_line(words: Iterable[str]) -> str:
    """Words as they are typed. Double quotes also work on Windows, so they are used if safe.

    >>> print(command_line(["--formula", "z ~ 1", "`dry mass` ~ 1"]))
    --formula "z ~ 1" '`dry mass` ~ 1'
    """
    return " ".join(
        safe if (safe := shlex.quote(word)) == word or re.search(r'["`$!\\]', word) else f'"{word}"'
        for word in words
    )


def _numbers(values: NDArray[Any]) -> tuple[NDArray[Any], list[str]]:
    """A column's numbers, and the cells that must be declared missing to leave only those."""
    values, codes = present(values), list[str]()
    if values.dtype.kind in "OU":
        cells = list(map(str, values))
        codes = stray_cells(cells)
        kept = set(cells) - NO_NUMBER - set(codes) if 0 < len(codes) <= 3 else set()
        texts = [cell.replace(",", ".") for cell in cells if cell in kept]
        values = present(np.asarray(pd.to_numeric(texts, errors="coerce")))
    if values.dtype.kind not in "iuf" or np.isinf(values).any():
        return np.empty(0), []
    if code := undeclared_code(values):
        values, codes = values[values > values.min()], [*codes, code]
    return values, codes


def _varies(values: NDArray[Any]) -> bool:
    return values.size >= _FEWEST_SITES and np.unique(values).size > 2


def _response(names: list[str], values: dict[str, NDArray[Any]]) -> str:
    """The harvest, or else the last column with many values, as a result usually is."""
    for pattern in _HARVESTS:
        if found := [name for name in names if re.search(pattern, fold(name))]:
            return found[0]
    distinct = {name: np.unique(values[name]) for name in names}
    # Whole numbers without a gap count rows, passes or classes.
    measured = [name for name in names if (np.diff(distinct[name]) != 1).any()]
    return (measured or names)[-1]


def _transform(values: NDArray[Any]) -> str | None:
    """The function that removes most of a long right tail, if there is one."""
    if values.min() < 0 or (skew := scipy.stats.skew(values)) <= _SKEWED:
        return None
    function = np.log if values.min() > 0 else np.sqrt
    return function.__name__ if abs(scipy.stats.skew(function(values))) < skew / 2 else None


def _factor(named: dict[str, xr.Variable], pattern: re.Pattern[str], response: str) -> str | None:
    """The first column with such a name, if its levels are several and replicated."""
    for name, column in named.items():
        if name != response and pattern.fullmatch(fold(name)):
            values = present(column.to_numpy())
            if 1 < len(pd.unique(values)) <= len(values) / 2:
                return name
    return None


def _term(name: str, column: xr.Variable) -> str:
    text = column.dtype.kind in "OU" and "stray_cell" not in column.attrs
    return quoted(name) if text else f"C({quoted(name)})"
