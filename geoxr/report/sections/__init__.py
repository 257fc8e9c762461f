"""How each step is shown, in a module of the step's name.

`frame(ds)` gives its results as a table, `section(ds)` its part of the summary, and `plots(ds)`,
if it has any, the report's figures.
"""

import importlib
from typing import Any


def of(step: str) -> Any:
    """The module that shows a step."""
    return importlib.import_module(f"{__name__}.{step}")
