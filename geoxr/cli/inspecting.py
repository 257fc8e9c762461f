"""What `geoxr inspect` prints."""

import contextlib
from pathlib import Path
from typing import Any

import click
import xarray as xr

from geoxr.cli import terminal
from geoxr.cli.request import given, opened
from geoxr.errors import GeoxrError, held_warnings
from geoxr.inspection import overview
from geoxr.inspection.doubts import doubts
from geoxr.inspection.roles import Column, read_roles
from geoxr.inspection.suggestion import command_line, suggest
from geoxr.intake.assembly import measured
from geoxr.intake.cells.headers import plot_axes
from geoxr.intake.cells.table import Table
from geoxr.intake.labels import label_columns
from geoxr.io.files import kind_of, reading
from geoxr.io.formats import read_table
from geoxr.io.read_options import Options
from geoxr.io.tables.top_rows import names_coordinates
from geoxr.report.command_words import READING, as_flags
from geoxr.results import record


def inspect_file(file: Path, options: dict[str, Any]) -> None:
    """Print what was read, what looks wrong, and a command to try."""
    # The user's own words, so that the next command reads the file in the same way.
    words = click.get_current_context().meta["geoxr.arguments"][1:]
    terminal.current().progress.begin("reading", file.name)
    try:
        _show_campaign(file, options, words)
    except GeoxrError:
        if (table := _table(file, options)) is None:
            raise
        names = [column.name for column in table.columns]
        unplaced = table.points is None and not (names_coordinates(names) or given(options, "x y"))
        # The error speaks of the columns, so they show above it.
        named = overview.columns(xr.Dataset(measured(table.columns, ["site"], ["site"])))
        _print(f"Rows  {len(table.columns[0].values):,}", overview.column_table(named).as_text())
        if not (unplaced and (labels := label_columns(table, ()))):
            click.echo()
            raise
        joining = command_line(["--join", str(file), "--on", labels[0].name])
        click.echo(f"\nThere are no coordinates. Name a file that has them, and add\n  {joining}")


def _show_campaign(file: Path, options: dict[str, Any], words: list[str]) -> None:
    with held_warnings() as warnings:
        ds = opened(file, options)
    if not given(options, "x y"):
        # Naming a trial's column and row spares the next command the warning about them.
        axes = plot_axes(str(ds[axis].attrs.get("source_name", "")) for axis in "xy")
        words = [*words, *(word for axis, name in axes.items() for word in (f"--{axis}", name))]
    facts, table = dict(overview.facts(ds)), overview.column_table(overview.columns(ds))
    roles = read_roles(ds)
    doubted = dict.fromkeys([*map(str, warnings), *doubts(ds, roles)])
    lines = [terminal.wrapped(f"- {as_flags(doubt)}") for doubt in doubted]
    _print(
        "\n".join(f"{title:{max(map(len, facts))}}  {text}" for title, text in facts.items()),
        table.as_text() if table.rows else "There are no measurements.",
        "\n".join(["To check", *lines]) if lines else "Nothing looks wrong.",
        _next(ds, roles, file, words),
    )


def _next(ds: xr.Dataset, roles: dict[str, Column], file: Path, words: list[str]) -> str:
    if record.present(ds):
        return f"Try next\n  geoxr {command_line(['report', str(file)])}"
    first, remarks = suggest(ds, roles)
    paragraphs = list(map(terminal.wrapped, remarks))
    if first:
        command = command_line(["analyze", *words, *first])
        paragraphs.append(f"Try next, or with other columns in the formula\n  geoxr {command}")
    return "\n\n".join(paragraphs)


def _table(file: Path, options: dict[str, Any]) -> Table | None:
    """The columns of a file that makes no campaign, if it has any."""
    settings = {k: v for k, v in given(options, READING).items() if k not in ("crs", "site")}
    if options["join"]:
        return None
    with contextlib.suppress(GeoxrError), held_warnings(), reading(file) as path:
        table = read_table(path, kind_of(path), Options(**settings, keys=[]))
        return table if table.columns else None
    return None


def _print(*paragraphs: str) -> None:
    terminal.current().progress.close()
    click.echo("\n\n".join(paragraphs))
