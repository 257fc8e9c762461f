"""What the covariance needs to know of the sites beyond their places: ground, grid and error."""

from collections.abc import Mapping
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Layout:
    """The options of a fit that read the data: `within`, `error_sd`, and the need for a grid."""

    within: str | None = None
    error_sd: str | None = None
    on_grid: bool = False

    def ground_term(self, ds: xr.Dataset) -> RandomTerm | None:
        """The column that names each site's ground, or several, as in ``county:year``."""
        if self.within is None:
            return None
        whole = ":" not in self.within or _is_column(ds, self.within)
        names = [self.within] if whole else [part.strip(" `") for part in self.within.split(":")]
        for name in names:
            if name in ds.coords and ds[name].ndim == 0:
                raise refusal("ground.is_a_dimension", name=name)
        return RandomTerm(tuple(names))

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


def _is_column(ds: xr.Dataset, name: str) -> bool:
    try:
        return bool(find_column(ds, name))
    except GeoxrError:
        return False
