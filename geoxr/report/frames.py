"""Each step's results as a pandas table."""

import pandas as pd
import xarray as xr

from geoxr import arguments
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.intake.campaign import as_campaign
from geoxr.io.writing.export import site_frame
from geoxr.notices import Wording
from geoxr.report import sections
from geoxr.results import record


def table(ds: xr.Dataset, name: str = "fit", *, language: str = "en") -> pd.DataFrame:
    """A step's results as a DataFrame."""
    ds = as_campaign(ds)
    name = arguments.choice("name", name, [*STEPS, "correlation", "sites", "notices"])
    wording = Wording(arguments.language(language))
    if name == "notices":
        # The findings import every section, which another table need not wait for.
        from geoxr.report.notice_table import notice_table

        return notice_table(ds, wording)
    if name == "sites":
        return site_frame(ds)
    step = "describe" if name == "correlation" else name
    shown = sections.of(step)

    def frame(part: xr.Dataset) -> pd.DataFrame:
        record.require(part, step)
        return shown.correlations(part) if name == "correlation" else shown.frame(part)

    return slices.concatenated(slices.required(ds, step), frame)
