"""What `geoxr plan` does with a boundary or an archive."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.cli import terminal
from geoxr.errors import refusal
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.intake.storage.origins import expanded
from geoxr.io.farm import one_field
from geoxr.io.files import Kind, kind_of, reading
from geoxr.io.open import open_campaign
from geoxr.io.writing.atomic import replacing
from geoxr.io.writing.folder import Folder, adding
from geoxr.io.writing.ownership import ARCHIVE
from geoxr.notices.languages import spoken
from geoxr.plot.sheets import images
from geoxr.report import by_label
from geoxr.report.outputs import NAMES
from geoxr.report.summary import label_section
from geoxr.results import record
from geoxr.results.prediction import Prediction
from geoxr.steps.sampling.first_survey import count_for, first_survey

_ALWAYS, _IN_DEGREES = ("plan.nc", "plan.html", "plan.png", "plan.csv"), ("plan.gpx", "plan.kml")


def plan_from(
    source: Path, out: Path, options: Mapping[str, Any], layer: str | None = None
) -> None:
    """Plan, print what the plan comes to, and write a folder of files or the one file named."""
    if len(options.keys() & {"count", "per_hectare", "error"}) != 1:
        raise refusal("plan.one_size")
    screen, source, out = terminal.current(), expanded(source), expanded(out)
    with screen.progress.of(STEPS["plan"].waiting):
        with reading(source) as file:
            archived = kind_of(file) is Kind.NETCDF
        ds = one_field(open_campaign(source, layer=layer)) if archived else None
        ds = _first(source, options) if ds is None else _next(ds, options)
    section, wording = by_label.section(ds, "plan", label_section), terminal.wording()
    for notice in (*section.findings, *section.notes):
        click.echo(terminal.wrapped(f"- {wording.text(notice)}"))
    if not ds.sizes["plan_sample"]:
        return
    for table in section.tables[:-1]:
        click.echo(f"\n{table.as_text(wording)}")
    with screen.progress.of(notices.phrase("waiting.writing")):
        written = _written(ds, source, out)
    click.echo()
    for path in written:
        click.echo(terminal.worded(notices.phrase("command.wrote", path=path)))


def _first(boundary: Path, options: Mapping[str, Any]) -> xr.Dataset:
    if "error" in options:
        raise refusal("plan.needs_archive")
    count, density = options.get("count"), options.get("per_hectare")
    return first_survey(boundary, count, density, options.get("crs"), options["seed"])


def _next(ds: xr.Dataset, options: Mapping[str, Any]) -> xr.Dataset:
    if "crs" in options:
        raise refusal("plan.crs_of_archive")
    if "fit" not in record.present(ds):
        raise refusal("plan.needs_fit")
    if "predict" not in record.present(ds):
        ds = ds.spatlm.predict()
    own = dict(options)
    if (density := own.pop("per_hectare", None)) is not None:
        maps = [Prediction.of(part) for _, part in slices.required(ds, "predict")]
        if maps[0].dims == ("location",):
            raise refusal("plan.points_have_no_area")
        own["count"] = count_for(ds, max(each.sizes.sum() for each in maps), density)
    planned: xr.Dataset = ds.spatlm.plan(**own)
    return planned


def _written(ds: xr.Dataset, source: Path, out: Path) -> list[Path]:
    if out.suffix[1:].isalpha() and not out.is_dir():
        with adding(out, source, NAMES):
            _write(ds, out)
        return [out]
    # A folder holds one set of results, so a plan goes beside an analysis and not over it.
    out = out / "plan" if (out / ARCHIVE).exists() else out
    names = [*_ALWAYS, *_IN_DEGREES] if stated_crs(ds) is not None else [*_ALWAYS]
    folder = Folder(out, [*_ALWAYS, *_IN_DEGREES], names, [source])
    with folder.claimed(), folder.renewing() as new:
        for name in names:
            _write(ds, new / name)
    return [out / name for name in names]


def _write(ds: xr.Dataset, path: Path) -> None:
    if (suffix := path.suffix.lower()) == ".html":
        ds.spatlm.report(path, language=spoken())
    elif suffix == ".png":
        with replacing(path) as temporary:
            temporary.write_bytes(images(ds.spatlm.plot.plan)[0].png)
    else:
        ds.spatlm.export(path, None if suffix == ".nc" else "plan")
