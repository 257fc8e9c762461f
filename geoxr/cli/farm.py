"""The end of a run with `--each`, as the terminal shows it."""

from pathlib import Path

import click

from geoxr import notices
from geoxr.cli import terminal
from geoxr.report.farm import totals
from geoxr.results.farm import Farm

# A larger table is left to the page, unless everything is to be printed.
_MOST_ROWS, _WIDEST = 20, 100


def conclude(farm: Farm, fields: list[totals.Totals], written: list[Path]) -> None:
    """Print the fields, what they come to, and the files."""
    screen, found = terminal.current(), totals.farm_findings(farm, fields)
    screen.progress.close()
    table = totals.table(farm.column, fields).as_text(terminal.wording())
    lines = [*table.splitlines()[1:], ""]
    fits = len(fields) <= _MOST_ROWS and max(map(len, lines)) <= _WIDEST
    if lines := lines if fits or not screen.brief else []:
        click.echo("\n".join(lines))
    # What was heard of single fields is in their reports, and the gravest is among the findings.
    found.lesser = screen.leave_out(lambda notice: "for_labels" in notice.figures)
    files = [notices.phrase("command.wrote", path=path) for path in written]
    screen.conclude(totals.heading(fields), found, files, above=len(lines))
