"""BLUPs as a table, a plot and an export read them."""

import pandas as pd
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.results import record

_COLUMNS = ("rank", "estimate", "stderr", "lower", "upper", "mean")
_OWN_UNITS = ("response", "response_lower", "response_upper")


def ranked(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each level, from the highest in own units down."""
    record.require(ds, "blups")
    rows = pd.DataFrame({key: ds[f"blup_{key}"].to_series() for key in (*_COLUMNS, *_OWN_UNITS)})
    return rows.sort_values("rank", kind="stable")


def exported(ds: xr.Dataset) -> pd.DataFrame:
    """The same for every label, with the levels under the term's name, and the heritability."""

    def rows(part: xr.Dataset) -> pd.DataFrame:
        table = ranked(part).assign(heritability=float(part["blup_heritability"]))
        return table.rename_axis(index=record.require(part, "blups")["options"]["term"])

    return slices.concatenated(slices.required(ds, "blups"), rows)
