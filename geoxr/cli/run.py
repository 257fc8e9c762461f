"""A run of `analyze` or `demo`, as the terminal shows it."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
import xarray as xr

from geoxr import notices
from geoxr.analysis import outcome
from geoxr.analysis.opening import has_fields
from geoxr.analysis.options import with_seed
from geoxr.analysis.run import run
from geoxr.cli import terminal
from geoxr.notices import Notice
from geoxr.notices.languages import spoken
from geoxr.report.findings import findings


def shown_run(source: Any, options: Mapping[str, Any]) -> None:
    """Run the analysis, and print what it found."""
    screen = terminal.current()
    screen.brief = not options.get("verbose")

    def begin(waiting: Notice) -> None:
        screen.holding = True
        screen.progress.begin(waiting)

    options = with_seed(options)
    if has_fields(source, options):
        from geoxr.analysis.each import run_each
        from geoxr.cli.farm import conclude

        run_each(source, options, _as_typed(options["seed"]), begin, conclude)
    else:
        run(source, options, _as_typed(options["seed"]), begin, _conclude)


def _as_typed(seed: int) -> str:
    """The command for the archive's history, with its seed."""
    context = click.get_current_context()
    words = ["geoxr", *context.meta["geoxr.arguments"]]
    if context.params.get("seed") is None:
        end = words.index("--") if "--" in words else len(words)
        words[end:end] = ["--seed", str(seed)]
    return shlex.join(words)


def _conclude(ds: xr.Dataset, written: list[Path]) -> None:
    screen, found = terminal.current(), findings(ds)
    if not screen.brief:
        screen.progress.close()
        click.echo(ds.spatlm.summary(language=spoken()) + "\n")
    screen.forget(outcome.recorded(ds))
    files = [notices.phrase("command.wrote", path=path) for path in written]
    screen.conclude(outcome.heading(ds), found, files)
