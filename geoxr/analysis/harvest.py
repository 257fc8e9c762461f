"""What an analysis does otherwise with a yield log."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.catalog import STEPS
from geoxr.errors import refusal, warn
from geoxr.intake.harvest.columns import is_log
from geoxr.results.harvest import PASS, YIELD, cleaned_yield
from geoxr.steps.request import at_first_label

_MAP = f"{YIELD} ~ 1"
_NAMES_YIELD = re.compile(rf"\b{YIELD}\b")
# The boundary serves the map too, so it does not ask for cleaning.
_OWN_OPTIONS = [name for name in STEPS["clean"].takes if name != "boundary"]


def with_cleaning(ds: xr.Dataset, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with `clean` among them if they or the source call for it."""
    formula = options.get("formula", ds.attrs.get("formula"))
    raw = cleaned_yield(ds) is None
    own = [name for name in _OWN_OPTIONS if name in options]
    if formula is None:
        implied = bool(own) or (raw and is_log(at_first_label(ds)))
    else:
        implied = bool(_NAMES_YIELD.search(str(formula))) and (bool(own) or raw)
    if own and not (implied or "clean" in options):
        raise refusal("harvest.option_without_clean", option=own[0])
    return {**options, "clean": True} if implied else dict(options)


def log_options(ds: xr.Dataset, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options of a cleaned log's analysis, which by default maps its yield less its passes."""
    if (yields := cleaned_yield(ds)) is None:
        return options
    formula = str(options.get("formula", ds.attrs.get("formula", _MAP)))
    own: dict[str, Any] = {"formula": formula}
    if not _NAMES_YIELD.search(response := formula.partition("~")[0].strip()):
        if "clean" not in options:
            return options
        warn(notices.warning("harvest.raw_response", response=response))
        removed = ds[yields].isnull()
        if "exclude" in options:
            named = np.isin(ds["site"].to_numpy().astype(str), list(map(str, options["exclude"])))
            removed = removed | xr.DataArray(named, dims="site")
        options = {**options, "exclude": removed}
    if formula == _MAP:
        # The other columns are the machine's, and nobody can go back and check a reading.
        options = {**options, "skip": options["skip"] | {"describe", "influence"}}
    # Readings in no order have no passes, and one pass has nothing to differ from.
    if PASS in ds and ds[PASS].dtype.kind in "iuf":
        passes = ds[PASS].where(ds[yields].notnull())
        own |= {"along": PASS} if (passes.max("site") > passes.min("site")).all() else {}
    return own | dict(options)
