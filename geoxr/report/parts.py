"""What the sections of a summary and a report are made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import pandas as pd
import xarray as xr

from geoxr.results.sample import Sample, formula_of, variables_of
from geoxr.results.state import stored_options
from geoxr.text import (
    as_measured,
    decimals,
    joined,
    number,
)

MOST_ROWS = 10

# A function that draws on `ax=`, and its caption.
Captioned: TypeAlias = tuple[Callable[..., Any], str]


@dataclass(frozen=True)
class Table:
    """Cells as text. `words` tells for each column whether it holds words rather than numbers."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    words: list[bool]

    @classmethod
    def of(
        cls,
        caption: str,
        frame: pd.DataFrame,
        formats: Mapping[str, Callable[[Any], str]] | None = None,
    ) -> Self:
        columns = [frame.index.get_level_values(at).map(str) for at in range(frame.index.nlevels)]
        for name, values in frame.items():
            columns.append([(formats or {}).get(name, number)(value) for value in values.tolist()])
        header = [str(name or "") for name in (*frame.index.names, *frame.columns)]
        words = [True] * frame.index.nlevels + [kind.kind not in "iuf" for kind in frame.dtypes]
        return cls(caption, header, [list(row) for row in zip(*columns, strict=True)], words)

    def as_text(self) -> str:
        """The caption, and under it the cells in aligned columns."""
        rows = [self.header, *self.rows] if self.rows else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if words else cell.rjust(width)
                for cell, width, words in zip(row, widths, self.words, strict=True)
            ).rstrip()
            for row in rows
        ]
        return "\n  ".join([self.caption, *lines])


@dataclass
class Section:
    """One step's results. `findings` are the sentences that a report opens with."""

    title: str
    findings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def columns(ds: xr.Dataset, prefix: str, names: str) -> pd.DataFrame:
    """The variables with this prefix and these names, side by side."""
    return pd.DataFrame({name: ds[prefix + name].to_series() for name in names.split()})


def wide(array: xr.DataArray) -> pd.DataFrame:
    """The last dimension as columns, and the others as rows, each in its own order."""
    rows = array.isel({array.dims[-1]: 0}).to_series().index
    values = array.to_numpy().reshape(len(rows), -1)
    return pd.DataFrame(values, rows, array[array.dims[-1]].to_numpy())


def site_table(ds: xr.Dataset, caption: str, results: pd.DataFrame) -> Table:
    """Results for some sites, after their coordinates and their measured response."""
    response = formula_of(ds, stored_options(ds).formula).response
    rows = ds.get_index("site").get_indexer(results.index)
    data = {}
    for name, key in ({"x": "x", "y": "y"} | variables_of(ds, [response])).items():
        values = ds[key].to_numpy()[rows].tolist()
        data[name] = list(map(as_measured(values, 9 if key in ("x", "y") else 6), values))
    frame = pd.concat([pd.DataFrame(data, results.index), results], axis=1)
    shown = Table.of(caption, frame.rename_axis(index="site"))
    shown.words[1 : 1 + len(data)] = [False] * len(data)
    return shown


def evidence(pvalues: pd.Series, test: str) -> str:
    """The sentence that says which terms matter."""
    clear, unclear = pvalues.index[pvalues < 0.05], pvalues.index[pvalues >= 0.05]
    if not len(clear):
        return f"No covariate has a significant effect at the 5% level ({test} tests)."
    verb = "matters" if len(clear) == 1 else "matter"
    rest = f"; there is no such evidence for {joined(unclear)}" if len(unclear) else ""
    return f"At the 5% level ({test} tests), {joined(clear)} {verb}{rest}."


def degrees(df: float) -> str:
    """Degrees of freedom, which are without limit where the whole covariance is held."""
    return "infinite" if df > 1e8 else decimals(1)(df)


def reference_levels(ds: xr.Dataset) -> list[str]:
    """The note that goes with any table of a factor's coefficients."""
    if not any("[T." in label for label in ds["parameter"].to_numpy().tolist()):
        return []
    options = stored_options(ds)
    found = Sample.of(ds, options.formula, options.exclude).design.references
    return [
        f"The coefficients of {factor} are differences from its reference level, {level}."
        for factor, level in found.items()
    ]
