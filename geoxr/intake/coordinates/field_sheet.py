"""The CRS that a plan's field sheet states, which a table otherwise cannot."""

from dataclasses import replace

from geoxr.errors import refusal
from geoxr.intake.cells.headers import fold
from geoxr.intake.cells.table import Table

CRS_COLUMN = "geoxr_crs"


def with_stated_crs(table: Table) -> Table:
    """The table with that column as its CRS. Rows that were added by hand may leave it empty."""
    column = next((each for each in table.columns if fold(each.header) == fold(CRS_COLUMN)), None)
    if column is None or not column.is_text:
        return table
    if len(stated := [each for each in dict.fromkeys(column.values.tolist()) if each]) > 1:
        raise refusal("plan.several_systems", column=CRS_COLUMN, systems=stated)
    others = [each for each in table.columns if each is not column]
    return replace(table, columns=others, crs=stated[0] if stated else table.crs)
