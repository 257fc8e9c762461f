"""The commands."""

from pathlib import Path
from typing import Any

import click

import geoxr
from geoxr import notices
from geoxr.analysis.run import demonstration
from geoxr.cli import terminal
from geoxr.cli.cleaning import clean_file
from geoxr.cli.inspecting import inspect_file
from geoxr.cli.options import (
    ANALYSIS_OPTIONS,
    CLEANING_OPTIONS,
    JOINING_OPTIONS,
    LANGUAGE_OPTION,
    PRESCRIBING_OPTIONS,
    READING_OPTIONS,
    typed,
    with_options,
)
from geoxr.cli.planning import plan_from
from geoxr.cli.prescribing import prescribing
from geoxr.cli.program import Program
from geoxr.cli.run import shown_run
from geoxr.report.archived import export_from, report_from


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(geoxr.__version__, prog_name="geoxr")
def main() -> None:
    """Spatial linear models for field data."""


@main.command()
@click.argument("file", type=Path)
@with_options(READING_OPTIONS + JOINING_OPTIONS)
def inspect(file: Path, **options: Any) -> None:
    """Show what a file holds, what looks wrong in it, and a command to try."""
    inspect_file(file, options)


@main.command()
@click.argument("file", type=Path)
@click.option(
    "--out",
    type=Path,
    metavar="FILE",
    help="A table, a GIS file, an archive (.nc) or a report (.html). By default NAME-clean.csv.",
)
@click.option("--boundary", type=Path, metavar="FILE", help="Remove the readings outside it.")
@click.option("--by", multiple=True, help="A column such as year, whose logs to clean one by one.")
@click.option("--verbose", "-v", is_flag=True, help="Print the table of filters too.")
@with_options(CLEANING_OPTIONS + READING_OPTIONS)
@LANGUAGE_OPTION
def clean(file: Path, **options: Any) -> None:
    """Clean a yield monitor's log, and write each reading's yield or why it was removed."""
    clean_file(file, typed(options))


@main.command()
@click.argument("file", type=Path)
@with_options(ANALYSIS_OPTIONS + READING_OPTIONS + JOINING_OPTIONS)
@LANGUAGE_OPTION
def analyze(file: Path, **options: Any) -> None:
    """Analyze a field, and write an archive, a report and a map."""
    terminal.current().progress.begin(notices.phrase("command.reading", name=file.name))
    shown_run(file, typed(options))


@main.command()
@click.argument(
    "name",
    type=click.Choice(["wheat", "oxford", "meuse", "cook", "prescription", "harvest"]),
    default="wheat",
)
@with_options(ANALYSIS_OPTIONS)
@LANGUAGE_OPTION
def demo(name: str, **options: Any) -> None:
    """Analyze a shipped data set, by default the wheat trial."""
    shown_run(*demonstration(name, typed(options)))


@main.command()
@click.argument("archive", type=Path)
@click.option("--out", type=Path, help="The page to write. By default it is beside the archive.")
@with_options(PRESCRIBING_OPTIONS)
@LANGUAGE_OPTION
def report(archive: Path, out: Path | None, **options: Any) -> None:
    """Write the HTML report of an archive."""
    with terminal.current().progress.of(notices.phrase("waiting.report")):
        written = report_from(archive, out, prescribing(typed(options)))
    click.echo(terminal.worded(notices.phrase("command.wrote", path=written)))


@main.command()
@click.argument("archive", type=Path)
@click.argument("path", type=Path)
@click.option(
    "--results",
    multiple=True,
    metavar="NAME",
    help="A step or a variable to export instead. Repeatable.",
)
@with_options(PRESCRIBING_OPTIONS)
@LANGUAGE_OPTION
def export(archive: Path, path: Path, results: tuple[str, ...], **options: Any) -> None:
    """Export an archive's map (.tif), zones (.gpkg, .geojson, .shp) or sites (.csv).

    With --prescribe, the file has the prescription, and a .zip is an ISOXML task.
    """
    results = results or (("prescribe",) if options["prescribe"] and path.suffix != ".nc" else ())
    with terminal.current().progress.of(notices.phrase("waiting.writing")):
        written = export_from(archive, path, results, prescribing(typed(options)))
    for each in written:
        click.echo(terminal.worded(notices.phrase("command.wrote", path=each)))


@main.command()
@click.argument("source", type=Path)
@click.option("--count", type=int, help="The number of samples.")
@click.option("--per-hectare", type=float, help="Or the number in each hectare.")
@click.option("--error", type=float, help="Or, for an archive, the error to reach, in own units.")
@click.option(
    "--keep/--no-keep",
    default=True,
    help="Add to an archive's samples, or plan a whole new survey.",
)
@click.option("--crs", help="A boundary's system, such as EPSG:31982, or local.")
@click.option("--layer", metavar="FIELD", help="The field to plan for, in the archive of many.")
@click.option("--seed", type=int, default=0, help="Another gives another plan, about as good.")
@click.option(
    "--out",
    type=Path,
    default="geoxr-plan",
    show_default=True,
    help="A folder for all the files, or one file, such as points.gpx.",
)
@LANGUAGE_OPTION
def plan(source: Path, out: Path, layer: str | None, **options: Any) -> None:
    """Plan where to sample, from a field's boundary or an analysis's archive."""
    plan_from(source, out, typed(options), layer)
