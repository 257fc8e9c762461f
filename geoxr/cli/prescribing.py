"""`--prescribe` on the commands that start from an archive."""

from collections.abc import Callable, Mapping
from typing import Any

import click
import xarray as xr

from geoxr.accessor import SpatialLinearModel
from geoxr.cli import terminal
from geoxr.errors import refusal
from geoxr.report.cases import cases_of
from geoxr.report.sections.prescribe import headline


def prescribing(options: Mapping[str, Any]) -> Callable[[xr.Dataset], xr.Dataset]:
    """The function that gives an archive the prescription that these options ask for, if any."""
    given = dict(options)
    rules = given.pop("prescribe", None)
    if rules is None and given:
        raise refusal("prescription.needs_rules", option=next(iter(given)))

    def prescribed(ds: xr.Dataset) -> xr.Dataset:
        if rules is None:
            return ds
        ds = SpatialLinearModel(ds).prescribe(rules, **given)
        said = headline([case for case in cases_of(ds) if "prescribe" in case.steps])
        with terminal.current().progress.aside():
            click.echo(terminal.wrapped(" ".join(map(terminal.worded, said))))
        return ds

    return prescribed
