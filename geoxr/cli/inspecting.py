"""What `geoxr inspect` prints."""

import contextlib
from pathlib import Path
from typing import Any

import click
import xarray as xr

from geoxr import notices
from geoxr.analysis.opening import READING, opened
from geoxr.cli import terminal
from geoxr.cli.options import typed
from geoxr.errors import GeoxrError, held_warnings
from geoxr.inspection import overview
from geoxr.inspection.doubts import doubts
from geoxr.inspection.remedies import remedial_options, spoils_values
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
from geoxr.notices import Notice, Wording
from geoxr.results import record

_WORDING = Wording(audience="command")
# Each remedy reads the files again, so more rounds would trade time for rare cases.
_MOST_READINGS = 3


def inspect_file(file: Path, options: dict[str, Any]) -> None:
    """Print what was read, what looks wrong, and a command to try."""
    # The user's own words, so that the next command reads the file in the same way.
    words = click.get_current_context().meta["geoxr.arguments"][1:]
    terminal.current().progress.begin(notices.phrase("command.reading", name=file.name))
    try:
        _show_campaign(file, options, words)
    except GeoxrError:
        if (table := _table(file, options)) is None:
            raise
        names = [column.name for column in table.columns]
        unplaced = table.points is None and not (
            names_coordinates(names) or typed(options).keys() & {"x", "y"}
        )
        # The error speaks of the columns, so they show above it.
        named = overview.columns(xr.Dataset(measured(table.columns, ["site"], ["site"])))
        rows = notices.phrase("inspect.rows", count=len(table.columns[0].values))
        _print(_said(rows), overview.column_table(named).as_text(_WORDING))
        if not (unplaced and (labels := label_columns(table, ()))):
            click.echo()
            raise
        joining = command_line(["--join", str(file), "--on", labels[0].name])
        click.echo(f"\n{_said(notices.remedy('suggest.join'))}\n  {joining}")


def _show_campaign(file: Path, options: dict[str, Any], words: list[str]) -> None:
    with held_warnings() as warnings:
        ds = opened(file, options)
    if not typed(options).keys() & {"x", "y"}:
        # Naming a trial's column and row spares the next command the warning about them.
        axes = plot_axes(str(ds[axis].attrs.get("source_name", "")) for axis in "xy")
        words = [*words, *(word for axis, name in axes.items() for word in (f"--{axis}", name))]
    facts = {
        title if isinstance(title, str) else _said(title): _said(fact)
        for title, fact in overview.facts(ds)
    }
    table, roles = overview.column_table(overview.columns(ds)), read_roles(ds)
    doubted = dict.fromkeys(map(_said, [*warnings, *doubts(ds, roles)]))
    lines = [terminal.wrapped(f"- {doubt}") for doubt in doubted]
    heading = notices.phrase("inspect.to_check" if lines else "inspect.nothing_wrong")
    if record.present(ds):
        advice = _to_try(notices.remedy("suggest.report"), ["report", str(file)])
    elif any(map(spoils_values, warnings)):
        advice = _after_remedies(file, options, warnings, words)
    else:
        advice = _first_analysis(ds, roles, words)
    _print(
        "\n".join(f"{title:{max(map(len, facts))}}  {text}" for title, text in facts.items()),
        table.as_text(_WORDING) if table.rows else _said(notices.note("inspect.no_measurements")),
        "\n".join(terminal.wrapped(_said(note)) for note in overview.limit_notes(ds)),
        "\n".join([_said(heading), *lines]),
        advice,
    )


def _after_remedies(
    file: Path, options: dict[str, Any], warnings: list[Notice], words: list[str]
) -> str:
    """The advice for the files as they read with the options that the warnings call for."""
    added = list[str]()
    # One remedy may uncover the next fault, as when a column has two codes for a missing value.
    for _ in range(_MOST_READINGS):
        new = [
            (name, value)
            for name, values in remedial_options(warnings).items()
            for value in values
            if value not in options[name]
        ]
        if not new:
            break
        for name, value in new:
            options = options | {name: (*options[name], value)}
            added += ["--by", value] if name == "by" else [f"--na-values={value}"]
        try:
            with held_warnings() as warnings:
                ds = opened(file, options)
        except GeoxrError:
            break
        if not any(map(spoils_values, warnings)):
            return _first_analysis(ds, read_roles(ds), [*words, *added])
    return terminal.wrapped(_said(notices.note("suggest.settle_first")))


def _first_analysis(ds: xr.Dataset, roles: dict[str, Column], words: list[str]) -> str:
    first, remarks = suggest(ds, roles)
    paragraphs = [terminal.wrapped(_said(remark)) for remark in remarks]
    if first:
        paragraphs.append(_to_try(notices.remedy("suggest.analyze"), ["analyze", *words, *first]))
    return "\n\n".join(paragraphs)


def _to_try(heading: Notice, words: list[str]) -> str:
    return f"{_said(heading)}\n  geoxr {command_line(words)}"


def _table(file: Path, options: dict[str, Any]) -> Table | None:
    """The columns of a file that makes no campaign, if it has any."""
    settings = {k: v for k, v in typed(options).items() if k in set(READING) - {"crs", "site"}}
    if options["join"]:
        return None
    with contextlib.suppress(GeoxrError), held_warnings(), reading(file) as path:
        table = read_table(path, kind_of(path), Options(**settings, keys=[]))
        return table if table.columns else None
    return None


def _said(notice: Notice) -> str:
    return _WORDING.text(notice)


def _print(*paragraphs: str) -> None:
    terminal.current().progress.close()
    click.echo("\n\n".join(filter(None, paragraphs)))
