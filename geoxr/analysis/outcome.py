"""What a finished analysis says of itself, beside its findings."""

import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.notices import Notice
from geoxr.results import record


def heading(ds: xr.Dataset) -> Notice:
    """The formulas, and the sites that any fit used."""
    fits = [record.require(part, "fit") for _, part in slices.required(ds, "fit")]
    formulas = list(dict.fromkeys(fit["options"]["formula"] for fit in fits))
    sites = ds["fit_used"].any([dim for dim in ds["fit_used"].dims if dim != "site"]).sum()
    return notices.phrase("analysis.heading", formulas=formulas, sites=int(sites))


def recorded(ds: xr.Dataset) -> list[Notice]:
    """The warnings and failures that the findings have weighed, and that the report lists."""
    failures = [reason for step in ("fit", "predict") for _, reason in slices.failures(ds, step)]
    return failures + [
        notice
        for step in record.present(ds)
        for _, part in slices.required(ds, step)
        for notice in record.notices_of(record.require(part, step))
        if notice.is_warning
    ]
