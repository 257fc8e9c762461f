"""The `geoxr` command."""

import contextlib
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import xarray as xr

import geoxr
from geoxr.core.model import correlation, family
from geoxr.errors import GeoxrError, GeoxrWarning, warn
from geoxr.io.atomic import replacing, require_replaceable, write_archive
from geoxr.plot.sheets import images
from geoxr.report.command_words import FITTING, READING, as_flags
from geoxr.steps.select import CRITERIA
from geoxr.workflow import STEPS, Analysis

_ALIASES = {"tests": "lr_test", "cross_validation": "cross_validate", "kriging": "predict"}
_FILES = {"archive": "results.nc", "predict": "map.png", "report": "report.html"}
_SECONDS_TO_CONNECT = 10

_reading_options = [
    click.option("--x", help="The column of x, if its name is not a usual one."),
    click.option("--y", help="The column of y."),
    click.option("--crs", help="The coordinates' system, such as EPSG:31982, or local."),
    click.option("--site", help="The column of site labels."),
    click.option("--sheet", help="The workbook's sheet."),
    click.option("--layer", help="The GIS file's layer."),
    click.option("--na-values", multiple=True, help="A code for missing values. Repeatable."),
    click.option("--decimal", help="The decimal mark, where the file does not show it."),
    click.option("--separator", help="The character between cells, or tab or space."),
    click.option("--encoding", help="The text's encoding, if it is not a usual one."),
]
_analysis_options = [
    click.option("--formula", help='The model, such as "yield ~ P + K".'),
    click.option(
        "--out",
        type=Path,
        metavar="DIR",
        default="geoxr-results",
        show_default=True,
        help="The folder to write to.",
    ),
    click.option(
        "--covariance", type=click.Choice(correlation.NAMES), help="By default it is selected."
    ),
    click.option("--kappa", type=float, help="The Matérn model's smoothness."),
    click.option(
        "--criterion",
        type=click.Choice(CRITERIA),
        default="aic",
        help="What selects the covariance; aic by default.",
    ),
    click.option(
        "--family", type=click.Choice(family.NAMES), help="The errors; gaussian by default."
    ),
    click.option("--eta", type=float, help="The shape of the t or slash family."),
    click.option("--df", type=float, help="The t family's degrees of freedom."),
    click.option("--robust", is_flag=True, help="Resist outliers, with heavy tails site by site."),
    click.option("--method", type=click.Choice(["ml", "reml"]), help="ml by default."),
    click.option("--exclude", multiple=True, help="Site labels to leave out, separated by commas."),
    click.option(
        "--neighbors", metavar="M|exact|auto", help="Vecchia's neighbours; auto by default."
    ),
    click.option("--replicates", type=int, help="For each resampling. The default suits the size."),
    click.option("--seed", type=int, help="The bootstrap's seed. By default one is drawn."),
    click.option(
        "--discard/--no-discard",
        default=True,
        help="Drop replicates whose range exceeds the field.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="A dask.distributed scheduler to run on."),
    click.option("--spacing", type=float, help="The map's cell size."),
    click.option("--boundary", type=Path, metavar="FILE", help="A file with the field's outline."),
    click.option(
        "--at",
        type=Path,
        metavar="FILE",
        help="A file of points, or a NetCDF grid, with the covariates.",
    ),
    click.option(
        "--classes", type=click.IntRange(1, 100), help="The number of zones; 5 by default."
    ),
    click.option(
        "--min-area",
        type=click.FloatRange(0),
        help="Merge patches below this area, in hectares if the unit is known.",
    ),
    click.option("--deletion", is_flag=True, help="Also refit without each site in turn."),
    click.option(
        "--skip",
        multiple=True,
        metavar="STEPS",
        help=f"Steps to leave out, separated by commas: {', '.join(STEPS)}, report.",
    ),
]


def _with(options: list[Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


class _Program(click.Group):
    """Shows a user's mistake as one message, and a warning as one line."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["geoxr.arguments"] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # An old terminal must not stop the run over a letter that it lacks.
            getattr(stream, "reconfigure", dict)(errors="replace")
        with warnings.catch_warnings():
            warnings.simplefilter("always", GeoxrWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
            try:
                return super().invoke(ctx)
            except GeoxrError as error:
                _show_progress("")
                raise click.ClickException(as_flags(str(error))) from error
            except MemoryError as error:
                raise click.ClickException(
                    "There is not enough memory. Use fewer sites, cells or replicates."
                ) from error


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(geoxr.__version__, prog_name="geoxr")
def main() -> None:
    """Spatial linear models for field data."""


@main.command()
@click.argument("file", type=Path)
@_with(_analysis_options + _reading_options)
def analyze(file: Path, **options: Any) -> None:
    """Analyze a field, and write an archive, a report and a map."""
    _analyze(geoxr.open_campaign(file, **_given(options, READING)), options)


@main.command()
@click.argument("name", type=click.Choice(["wheat", "oxford", "meuse"]), default="wheat")
@_with(_analysis_options)
def demo(name: str, **options: Any) -> None:
    """Analyze a shipped data set, by default the wheat trial."""
    if name == "meuse" and not _given(options, "formula spacing at"):
        options["at"] = geoxr.datasets.load_grid(name)
    if name == "meuse" and not options["boundary"]:
        options["boundary"] = geoxr.datasets.load_boundary(name)
    _analyze(geoxr.datasets.load(name), options | {"seed": _given(options, "seed").get("seed", 1)})


@main.command()
@click.argument("archive", type=Path)
@click.option("--out", type=Path, help="The page to write. By default it is beside the archive.")
def report(archive: Path, out: Path | None) -> None:
    """Write the HTML report of an archive."""
    ds = geoxr.open_campaign(archive)
    with _as_folder_error(out := out or archive.with_suffix(".html")):
        out = out / _FILES["report"] if out.is_dir() else out
    click.echo(f"Wrote {ds.spatlm.report(out)}")


@main.command()
@click.argument("archive", type=Path)
@click.argument("path", type=Path)
def export(archive: Path, path: Path) -> None:
    """Export an archive's map (.tif), zones (.gpkg, .geojson, .shp) or sites (.csv)."""
    click.echo(f"Wrote {geoxr.open_campaign(archive).spatlm.export(path)}")


def _analyze(ds: xr.Dataset, options: dict[str, Any]) -> None:
    skip = _skipped(options)
    analysis = Analysis(
        _fit_options(ds, options),
        _given(options, "replicates seed discard"),
        _given(options, "at spacing boundary"),
        _given(options, "classes min_area"),
        options["criterion"],
        skip,
    )
    out = Path(options["out"]).expanduser()
    paths = {step: out / name for step, name in _FILES.items() if step not in skip}
    sources = [ds.encoding.get("source"), options["at"], options["boundary"]]
    inputs = [Path(each).expanduser() for each in sources if isinstance(each, str | Path)]
    _require_writable(out, list(paths.values()), inputs)
    with _cluster(options["scheduler"]):
        ds = analysis.run(_with_history(ds), _say, _show_progress)
    # The files come first, so that a reader who quits the summary early does not lose them.
    try:
        _write(ds, paths, inputs)
    finally:
        _show_progress("")
        click.echo(ds.spatlm.summary() + "\n")
    for path in paths.values():
        click.echo(f"Wrote {path}")
    for step in sorted(skip & _FILES.keys()):
        if (out / _FILES[step]).exists():
            warn(f"{out / _FILES[step]} is from an earlier run, since {step} was skipped.")


def _require_writable(out: Path, paths: list[Path], inputs: list[Path]) -> None:
    """Refuse, before the long steps, a folder that could not take their results."""
    with _as_folder_error(out):
        nearest = next(each for each in (out, *out.absolute().parents) if each.exists())
        if not nearest.is_dir():
            raise GeoxrError(f"{nearest} is a file. Give --out the name of a folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise GeoxrError(f"There is no permission to write in {nearest}. Choose another --out.")
        for path in paths:
            require_replaceable(path, inputs)


def _write(ds: xr.Dataset, paths: dict[str, Path], inputs: list[Path]) -> None:
    _show_progress("the files")
    with _as_folder_error(out := paths["archive"].parent):
        out.mkdir(parents=True, exist_ok=True)
    write_archive(ds, paths["archive"], protect=inputs)
    if "predict" in paths:
        with replacing(paths["predict"], protect=inputs) as temporary:
            temporary.write_bytes(images(ds.spatlm.plot.map)[0].png)
    if "report" in paths:
        ds.spatlm.report(paths["report"])


@contextlib.contextmanager
def _as_folder_error(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GeoxrError(f"Could not use {out}: {error.strerror}. Choose another --out.") from error


def _with_history(ds: xr.Dataset) -> xr.Dataset:
    """Record the command, since no step's record holds the file's name or the reader's options."""
    command = shlex.join(["geoxr", *click.get_current_context().meta["geoxr.arguments"]])
    attrs = {"history": "\n".join(filter(None, [str(ds.attrs.get("history", "")), command]))}
    if "title" not in ds.attrs and "source" in ds.encoding:
        attrs["title"] = f"Spatial analysis of {Path(ds.encoding['source']).name}"
    return ds.assign_attrs({k: v.encode(errors="replace").decode() for k, v in attrs.items()})


def _fit_options(ds: xr.Dataset, options: dict[str, Any]) -> dict[str, Any]:
    given = _given(options, FITTING)
    if options["robust"]:
        given = {"family": "t", "mixing": "site"} | given
    if "exclude" in given:
        labels = set(ds["site"].to_numpy().astype(str))
        split = ([text] if text in labels else text.split(",") for text in given["exclude"])
        given["exclude"] = [label.strip() for parts in split for label in parts if label.strip()]
    if (neighbors := given.get("neighbors", "auto")) != "auto":
        if not (neighbors == "exact" or neighbors.isdecimal()):
            raise GeoxrError(f"--neighbors takes a number, exact or auto, not {neighbors!r}.")
        given["neighbors"] = None if neighbors == "exact" else int(neighbors)
    return given


def _skipped(options: dict[str, Any]) -> set[str]:
    words = (w.strip().replace("-", "_") for text in options["skip"] for w in text.split(","))
    skip = {_ALIASES.get(word, word) for word in words if word}
    if unknown := sorted(skip - {*STEPS, "report"}):
        raise GeoxrError(
            f"There is no step {unknown[0]!r} to skip. Use {', '.join(STEPS)} or report."
        )
    return skip if options["deletion"] else skip | {"deletion"}


def _given(options: dict[str, Any], names: str) -> dict[str, Any]:
    values = {name: options.get(name) for name in names.split()}
    return {
        k: v for k, v in values.items() if v is not None and not (isinstance(v, tuple) and not v)
    }


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        import distributed
    except ImportError as error:
        raise GeoxrError(
            '--scheduler needs dask.distributed: pip install "geoxr[distributed]"'
        ) from error
    try:
        # Try first with a plain client: a default one that fails to connect stays the default.
        distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False).close()
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError) as error:
        raise GeoxrError(
            f"No dask scheduler answers at {address}. Check the address, or leave --scheduler out."
        ) from error
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers yet, so the run waits for one.")
        yield


def _say(message: str) -> None:
    _show_progress("")
    click.echo(as_flags(message), err=True)


def _show_progress(step: str) -> None:
    """Name the current step on a terminal, on a line that the next output overwrites."""
    if sys.stderr.isatty():
        click.echo(f"{f'Working on {step}...' if step else '':32}\r", nl=False, err=True)
