"""The columns of a source that `columns=` takes, under their new names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from geoxr.errors import refusal
from geoxr.intake.cells.headers import tidy
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.long_table import named_columns


class Renamed(NamedTuple):
    """A column's new name in `columns=`, with attributes to add."""

    name: str
    attrs: dict[str, Any]


def chosen_columns(table: Table, columns: Any, used: Sequence[Column]) -> list[Column]:
    """The columns that the user asked for, perhaps renamed; by default all that are not `used`."""
    if columns is None:
        found = [column for column in table.columns if column not in used]
    elif isinstance(columns, Mapping):
        given = named_columns(table, list(columns), "columns").values()
        found = [_renamed(*pair) for pair in zip(given, columns.values(), strict=True)]
    else:
        found = list(named_columns(table, columns, "columns").values())
    if not found:
        raise refusal("column.none_to_join")
    return found


def _renamed(column: Column, wanted: object) -> Column:
    name, more = wanted if isinstance(wanted, Renamed) else (tidy(wanted), {})
    attrs = {key: v for key, v in column.attrs.items() if key not in ("source_name", "long_name")}
    units = {"units": column.units} if column.units else {}
    # By this name, predict finds the covariate in the same source.
    attrs |= {"joined_from": column.name} if column.name != name else {}
    return replace(column, header=name, name=name, attrs=attrs | units | more)
