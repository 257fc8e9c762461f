"""How each step is shown, in a module of the step's name.

`frame(ds)` gives its results as a table, and `section(ds)` its part of the summary. If it has any,
`plots(ds)` gives the report's figures, and `layers(case, view)` adds to the report's map.
`headline(cases)` adds to the findings on what the map shows.

Over extra dimensions, `overview(parts, *, few)` gives tables with a row for each label, as
`report/overviews.py` describes. `IN_OVERVIEW` has the codes of notes that it makes needless, and
`KEEPS_TABLES` shows the step's own tables beside it while the labels are few. What lies between
labels comes from `add_across(section, parts)`, and its figures from `plots_across(parts)`.
"""

import importlib
from typing import Any


def of(step: str) -> Any:
    """The module that shows a step."""
    return importlib.import_module(f"{__name__}.{step}")
