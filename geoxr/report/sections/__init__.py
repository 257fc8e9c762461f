"""How each step is shown, in a module of the step's name.

`frame(ds)` gives its results as a table, and `section(ds)` its part of the summary. If it has any,
`plots(ds)` gives the report's figures, and `layers(case, view)` adds to the report's map.
`headline(cases)` adds to the findings on what the map shows.
"""

import importlib
from typing import Any


def of(step: str) -> Any:
    """The module that shows a step."""
    return importlib.import_module(f"{__name__}.{step}")
