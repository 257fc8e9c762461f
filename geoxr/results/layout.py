"""What the covariance needs to know of the sites beyond their places: ground, pass, grid, error."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.model.lattice import Lattice
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.design import Factor, Where
from geoxr.formula.expression import Expression
from geoxr.formula.grouping import Grouping
from geoxr.formula.parser import RandomTerm, parse_expression
from geoxr.intake.columns import find_column
from geoxr.results.observed import Observing


@dataclass(frozen=True)
class Layout:
    """The options of a fit that read columns of the data, and the need for a grid."""

    within: str | None = None
    error_sd: str | None = None
    on_grid: bool = False
    along: str | None = None
    observing: Observing = Observing()  # noqa: RUF009 (frozen)

    def ground_term(self, ds: xr.Dataset) -> RandomTerm | None:
        """The column that names each site's ground, or several, as in ``county:year``."""
        term = _term(ds, self.within)
        for name in term.columns if term else ():
            if name in ds.coords and ds[name].ndim == 0:
                raise refusal("ground.is_a_dimension", name=name)
        return term

    def pass_term(self, ds: xr.Dataset) -> RandomTerm | None:
        """The column that names each site's pass, or several, as in ``machine:pass``."""
        return _term(ds, self.along)

    def error(self, ds: xr.Dataset) -> Expression | None:
        """The column, or the expression of columns, that gives each site's known error."""
        if self.error_sd is None:
            return None
        named = _is_column(ds, self.error_sd)
        return parse_expression(f"`{self.error_sd}`" if named else self.error_sd)

    def on_grids(self, rows: Rows, grounds: Grouping | None) -> Rows:
        """The rows with their cells, if the covariance needs a grid of plots."""
        if not self.on_grid:
            return rows
        lattices = []
        for ground, own in rows.by_ground.items():
            if (lattice := Lattice.of(rows.points[own])) is None:
                raise refusal("ground.off_grid", level=grounds and grounds.names[ground])
            lattices.append(lattice)
        return rows.on_lattices(tuple(lattices))


def in_passes(rows: Rows, term: RandomTerm, data: Mapping[str, Any]) -> Rows:
    """The rows with their passes. A name that recurs on several grounds is another pass on each."""
    codes = Grouping.of(term, data).codes(data, len(rows))
    codes = codes + len(rows) * rows.column("ground")
    _, first, passes = np.unique(codes, return_index=True, return_inverse=True)
    if len(first) <= len(rows.by_ground):
        raise refusal("along.one_pass", name=term.label)
    if (rows.points == rows.points[first[passes]]).all():
        raise refusal("along.single_readings", name=term.label)
    return replace(rows, passes=passes)


def known_variances(error: Expression, data: Mapping[str, Any], where: Where) -> Floats:
    """The squares of the sites' known errors."""
    for name, values in data.items():
        if values.dtype.kind != "f":
            raise refusal("known_error.not_numbers", name=name)
        if (absent := ~np.isfinite(values)).any():
            first, more = where(int(absent.argmax())), absent.sum() - 1 or None
            raise refusal("known_error.missing", name=name, first=first, more=more)
    values = Factor(error).numbers(data, where) if data else np.zeros((0, 0))
    if values.shape[1] != 1 or error.is_factor:
        raise refusal("known_error.not_numbers", name=error.label)
    if (negative := values[:, 0] < 0).any():
        first, more = where(int(negative.argmax())), negative.sum() - 1 or None
        raise refusal("known_error.negative", name=error.label, first=first, more=more)
    return values[:, 0] ** 2


def _term(ds: xr.Dataset, text: str | None) -> RandomTerm | None:
    if text is None:
        return None
    whole = ":" not in text or _is_column(ds, text)
    return RandomTerm((text,) if whole else tuple(part.strip(" `") for part in text.split(":")))


def _is_column(ds: xr.Dataset, name: str) -> bool:
    try:
        return bool(find_column(ds, name))
    except GeoxrError:
        return False
