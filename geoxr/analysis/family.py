"""The family that a formula's response implies, where the user has named none."""

import ast

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import GeoxrError
from geoxr.formula.parser import parse_expression
from geoxr.formula.responses import has_several, is_pair
from geoxr.intake.cells.table import absent
from geoxr.intake.cells.values import stray_cells
from geoxr.intake.columns import find_column
from geoxr.intake.counts import is_whole
from geoxr.notices import Notice


def why_binomial(ds: xr.Dataset, formula: object) -> Notice | None:
    """The note that the response is ``cbind(k, n - k)`` or has two named levels, if so."""
    if not isinstance(formula, str) or (has_several(formula) and not is_pair(formula)):
        return None
    try:
        response = parse_expression(formula.partition("~")[0].strip())
        columns = [ds[find_column(ds, name)].to_numpy() for name in response.columns.values()]
    except GeoxrError:
        # The fit says what is wrong.
        return None
    if is_pair(formula):
        whole = all(each.dtype.kind in "iuf" and is_whole(each.astype(float)) for each in columns)
        assert isinstance(response.tree, ast.Call)
        first, second = response.tree.args
        rest = any(_is_rest(*pair, response.columns) for pair in [(first, second), (second, first)])
        code = "family.successes_and_failures"
        return notices.note(code, response=response.label) if whole and rest else None
    if response.column is None or columns[0].dtype.kind not in "OU":
        return None
    levels = np.unique(columns[0][~absent(columns[0])].astype(str)).tolist()
    two = len(levels) == 2 and not stray_cells(levels)
    return notices.note("family.two_levels", response=response.label) if two else None


def _is_rest(part: ast.expr, other: ast.expr, columns: dict[str, str]) -> bool:
    """Whether `other` is something less the column `part`, perhaps inside I()."""
    other = other.args[0] if isinstance(other, ast.Call) and other.args else other
    if not (isinstance(other, ast.BinOp) and isinstance(other.op, ast.Sub)):
        return False
    names = [columns.get(n.id) if isinstance(n, ast.Name) else None for n in (part, other.right)]
    return names[0] == names[1] is not None
