"""The commands."""

from pathlib import Path
from typing import Any

import click

import geoxr
from geoxr.cli import terminal
from geoxr.cli.inspecting import inspect_file
from geoxr.cli.options import ANALYSIS_OPTIONS, JOINING_OPTIONS, READING_OPTIONS, with_options
from geoxr.cli.program import Program
from geoxr.cli.request import given, opened
from geoxr.cli.run import run
from geoxr.intake.storage.origins import expanded
from geoxr.io.writing.folder import adding, as_folder_error
from geoxr.io.writing.ownership import REPORT
from geoxr.report.outputs import NAMES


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
@with_options(ANALYSIS_OPTIONS + READING_OPTIONS + JOINING_OPTIONS)
def analyze(file: Path, **options: Any) -> None:
    """Analyze a field, and write an archive, a report and a map."""
    screen = terminal.current()
    screen.brief = not options["verbose"]
    screen.progress.begin("reading", file.name)
    run(opened(file, options), options)


@main.command()
@click.argument("name", type=click.Choice(["wheat", "oxford", "meuse", "cook"]), default="wheat")
@with_options(ANALYSIS_OPTIONS)
def demo(name: str, **options: Any) -> None:
    """Analyze a shipped data set, by default the wheat trial."""
    terminal.current().brief = not options["verbose"]
    if name == "meuse" and not given(options, "formula spacing at"):
        options["at"] = geoxr.datasets.load_grid(name)
    if name in ("meuse", "cook") and not options["boundary"]:
        options["boundary"] = geoxr.datasets.load_boundary(name)
    ds = geoxr.datasets.load(name)
    if name == "cook":
        # In these years one crop covered the farm, and the topsoil had just been sampled.
        ds = ds.sel(year=[1999, 2000])
    run(ds, options | {"seed": given(options, "seed").get("seed", 1)})


@main.command()
@click.argument("archive", type=Path)
@click.option("--out", type=Path, help="The page to write. By default it is beside the archive.")
def report(archive: Path, out: Path | None) -> None:
    """Write the HTML report of an archive."""
    ds = geoxr.open_campaign(archive)
    with as_folder_error(page := expanded(out or archive.with_suffix(".html"))):
        named = out is not None and not page.is_dir()
        page = page / REPORT if page.is_dir() else page
    guard = adding(page, expanded(archive), NAMES, named=named)
    with guard, terminal.current().progress.of("report"):
        written = ds.spatlm.report(page)
    click.echo(f"Wrote {written}")


@main.command()
@click.argument("archive", type=Path)
@click.argument("path", type=Path)
@click.option(
    "--results",
    multiple=True,
    metavar="NAME",
    help="A step or a variable to export instead. Repeatable.",
)
def export(archive: Path, path: Path, results: tuple[str, ...]) -> None:
    """Export an archive's map (.tif), zones (.gpkg, .geojson, .shp) or sites (.csv)."""
    with terminal.current().progress.of("writing"):
        ds = geoxr.open_campaign(archive)
        with adding(expanded(path), expanded(archive), NAMES):
            written = ds.spatlm.export(path, results or None)
    click.echo(f"Wrote {written}")
