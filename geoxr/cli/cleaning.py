"""What `geoxr clean` writes and prints."""

from pathlib import Path
from typing import Any

import click

from geoxr import notices
from geoxr.analysis.opening import opened
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.cli import terminal
from geoxr.errors import refusal
from geoxr.intake.storage.origins import expanded
from geoxr.notices.languages import spoken
from geoxr.report.sections.clean import said
from geoxr.report.summary import summary_in
from geoxr.results import record
from geoxr.results.harvest import YIELD

_LONGEST_HEADER = 10_000


def clean_file(file: Path, options: dict[str, Any]) -> None:
    """Clean a log, write its readings, and print the harvest."""
    screen = terminal.current()
    out = expanded(options["out"]) if "out" in options else _default_path(file)
    screen.progress.begin(notices.phrase("command.reading", name=file.name))
    ds = opened(file, options)
    screen.progress.begin(STEPS["clean"].waiting)
    ds = ds.spatlm.clean(**{key: options[key] for key in STEPS["clean"].takes if key in options})
    screen.progress.begin(notices.phrase("waiting.writing"))
    if out.suffix.lower() == ".html":
        ds.spatlm.report(out, language=spoken())
    else:
        ds.spatlm.export(out, None if out.suffix.lower() == ".nc" else "clean")
    screen.progress.close()
    if options.get("verbose") or slices.dims_of(ds, "clean"):
        click.echo(summary_in(ds, terminal.wording()))
    else:
        notes = (
            each for each in record.notices_of(record.require(ds, "clean")) if not each.is_warning
        )
        for notice in (*said(ds), *notes):
            click.echo(terminal.wrapped(f"- {terminal.worded(notice)}"))
    click.echo("\n" + terminal.worded(notices.phrase("command.wrote", path=out)))


def _default_path(file: Path) -> Path:
    """A name in the current folder, which may hold an earlier cleaning but nothing else."""
    path = Path(f"{file.stem}-clean.csv")
    if path.is_file():
        with path.open("rb") as earlier:
            if YIELD.encode() not in earlier.readline(_LONGEST_HEADER):
                raise refusal("harvest.default_exists", path=path)
    return path
