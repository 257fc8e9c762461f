"""What the sections of a summary and a report are made of."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice, Wording, names
from geoxr.results.sample import formula_of, variables_of
from geoxr.results.state import stored_options
from geoxr.text import Numeral, as_measured, decimals, number

MOST_ROWS = 10

# A function that draws on `ax=`, and its caption.
Captioned: TypeAlias = tuple[Callable[..., Any], Notice]
# A heading or a cell is a phrase, or else a number or a name as text.
Cell: TypeAlias = Notice | str
# So many columns can name a table's rows.
_MOST_NAMES = 3


class SiteLabel(str):
    """A cell that names a sample, which the report links to its map."""

    __slots__ = ()


# The dimensions whose labels are geoxr's own words.
_ROW_NAMES: dict[object, Callable[[str], Cell]] = {
    "parameter": names.parameter,
    "candidate": names.candidate,
    "score": names.heading,
    "direction": Numeral,
}


@dataclass(frozen=True)
class Table:
    """Formatted cells. `words` tells for each column whether it holds words rather than numbers."""

    caption: Notice
    header: list[Cell]
    rows: list[list[Cell]]
    words: list[bool]

    @classmethod
    def of(
        cls,
        caption: Notice,
        frame: pd.DataFrame,
        formats: Mapping[Any, Callable[[Any], Cell]] | None = None,
        *,
        given: Collection[Any] = (),
    ) -> Self:
        """`given` are the headings that the user named, which no language changes."""
        columns = [
            [_row_label(value, None if name in given else name) for value in level]
            for at, name in enumerate(frame.index.names)
            for level in [frame.index.get_level_values(at)]
        ]
        for name, values in frame.items():
            shown = (formats or {}).get(name, _plain)
            columns.append([v if isinstance(v, Notice) else shown(v) for v in values.tolist()])
        header = [
            names.heading(name)
            if isinstance(name, str) and name not in given
            else _cell(name or "")
            for name in (*frame.index.names, *frame.columns)
        ]
        words = [True] * frame.index.nlevels + [kind.kind not in "iuf" for kind in frame.dtypes]
        return cls(caption, header, [list(row) for row in zip(*columns, strict=True)], words)

    @property
    def names(self) -> int:
        """How many of the first columns it takes to tell the rows apart, if those hold words."""
        most = min([*self.words[:-1], False].index(False), _MOST_NAMES)
        apart = (len({tuple(map(str, row[:at])) for row in self.rows}) for at in range(1, most))
        return next((at for at, count in enumerate(apart, 1) if count == len(self.rows)), most)

    def as_text(self, wording: Wording | None = None) -> str:
        """The caption, and under it the cells in aligned columns."""
        wording = wording or Wording()
        cells = [self.header, *self.rows] if self.rows else []
        rows = [list(map(wording.shown, row)) for row in cells]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if words else cell.rjust(width)
                for cell, width, words in zip(row, widths, self.words, strict=True)
            ).rstrip()
            for row in rows
        ]
        return "\n  ".join([wording.text(self.caption), *lines])


def _cell(value: object) -> Cell:
    return value if isinstance(value, Notice | str) else str(value)


def _row_label(value: object, dim: object) -> Cell:
    if dim == "site":
        return SiteLabel(value)
    if isinstance(value, str) and dim in _ROW_NAMES:
        return _ROW_NAMES[dim](value)
    return _cell(value)


def as_cell(text: str) -> Notice:
    """A `Name` or a `Numeral` for a DataFrame, which might keep only its English."""
    return notices.verbatim(text, "phrase")


def _plain(value: Any) -> Cell:
    return names.heading("yes") if value is True else number(value)


@dataclass
class Section:
    """One step's results. `findings` are the sentences that a report opens with."""

    title: Notice
    findings: list[Notice] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def columns(ds: xr.Dataset, prefix: str, keys: str) -> pd.DataFrame:
    """The variables with this prefix and these names, side by side."""
    return pd.DataFrame({name: ds[prefix + name].to_series() for name in keys.split()})


def wide(array: xr.DataArray) -> pd.DataFrame:
    """The last dimension as columns, and the others as rows, each in its own order."""
    rows = array.isel({array.dims[-1]: 0}).to_series().index
    values = array.to_numpy().reshape(len(rows), -1)
    return pd.DataFrame(values, rows, array[array.dims[-1]].to_numpy())


def site_table(
    ds: xr.Dataset,
    caption: Notice,
    results: pd.DataFrame,
    formats: Mapping[Any, Callable[[Any], Cell]] | None = None,
) -> Table:
    """Results for some sites, after their coordinates and their measured response."""
    response = formula_of(ds, stored_options(ds).formula).response
    rows = ds.get_index("site").get_indexer(results.index)
    data, formats = {}, dict(formats or {})
    for name, key in ({"x": "x", "y": "y"} | variables_of(ds, [response])).items():
        values = ds[key].to_numpy()[rows].tolist()
        data[name] = values
        formats[name] = as_measured(values, 9 if key in ("x", "y") else 6)
    frame = pd.concat([pd.DataFrame(data, results.index), results], axis=1)
    return Table.of(caption, frame.rename_axis(index="site"), formats, given=data)


def evidence(pvalues: pd.Series, test: str) -> Notice:
    """Which terms matter, by the "Wald", "likelihood-ratio", "F" or "approximate F" `test`."""
    clear, unclear = pvalues.index[pvalues < 0.05], pvalues.index[pvalues >= 0.05]
    tests = notices.phrase("summary.tests", test=test)
    if not len(clear):
        return notices.finding("summary.no_effect", tests=tests)
    code = "summary.some_terms_matter" if len(unclear) else "summary.all_terms_matter"
    return notices.finding(code, tests=tests, clear=clear, unclear=unclear)


def degrees(df: float) -> Cell:
    """Degrees of freedom, which are without limit where the whole covariance is held."""
    return notices.phrase("summary.infinite") if df > 1e8 else decimals(1)(df)


def reference_levels(ds: xr.Dataset) -> list[Notice]:
    """The note that goes with any table of a factor's coefficients."""
    if not any("[T." in label for label in ds["parameter"].to_numpy().tolist()):
        return []
    options = stored_options(ds)
    found = options.sample(ds).design.references
    return [
        notices.note("summary.reference_level", factor=factor, level=level)
        for factor, level in found.items()
    ]
