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


def prescribing(options: Mapping[str, Any]) -> Callable[[Any], Any]:
    """The function that gives an archive the prescription that these options ask for, if any."""
    given = dict(options)
    rules = given.pop("prescribe", None)
    if rules is None and given:
        raise refusal("prescription.needs_rules", option=next(iter(given)))

    def prescribed(ds: Any) -> Any:
        if rules is None:
            return ds
        if isinstance(ds, xr.DataTree):
            return _for_farm(ds, lambda own: SpatialLinearModel(own).prescribe(rules, **given))
        ds = SpatialLinearModel(ds).prescribe(rules, **given)
        said = headline([case for case in cases_of(ds) if "prescribe" in case.steps])
        with terminal.current().progress.aside():
            click.echo(terminal.wrapped(" ".join(map(terminal.worded, said))))
        return ds

    return prescribed


def _for_farm(tree: xr.DataTree, step: Callable[[xr.Dataset], xr.Dataset]) -> xr.DataTree:
    from geoxr.report.farm import calls, totals
    from geoxr.results.farm import Farm

    farm = Farm.of(tree := calls.for_each_field(tree, step))
    table = totals.table(farm.column, totals.totals_of(farm))
    with terminal.current().progress.aside():
        click.echo(table.as_text(terminal.wording()))
    return tree
