"""The files that an analysis leaves in its folder."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import xarray as xr

from geoxr import notices
from geoxr.catalog import STEPS
from geoxr.errors import GeoxrError, warn
from geoxr.io.extras import optional
from geoxr.io.farm import fields_in
from geoxr.io.writing.atomic import replacing, write_archive
from geoxr.io.writing.folder import Folder
from geoxr.io.writing.ownership import ARCHIVE, PICTURE, PLACE_STEPS, PLACES, REPORT, SITES
from geoxr.notices import Notice
from geoxr.notices.languages import spoken
from geoxr.plot.sheets import Image, images
from geoxr.results import record
from geoxr.results.farm import file_tags, tagged

# The step that each file comes from, and for an export the results that it holds.
_USUAL = {ARCHIVE: "fit", PICTURE: "predict", REPORT: "report"}
_EXPORTS: dict[str, tuple[str, list[str] | None]] = {
    **{file: (name, held) for name, step in STEPS.items() for file, held in step.exports.items()},
    PLACES: ("predict", None),
    SITES: ("fit", None),
}
# The files that come with a shapefile, each with its step.
_BESIDE = {
    name.removesuffix("shp") + suffix: step
    for name, (step, _) in _EXPORTS.items()
    if name.endswith(".shp")
    for suffix in ("shx", "dbf", "prj", "cpg")
}
# The last is what `geoxr report` calls the archive's page.
NAMES = (*_USUAL, *_EXPORTS, *_BESIDE, "results.html")


@dataclass(frozen=True)
class Outputs:
    """A folder that is ready for an analysis's files."""

    folder: Folder
    export: bool

    def write(self, ds: xr.Dataset, begin: Callable[[Notice], None]) -> list[Path]:
        """Put each file that the results allow in place of the earlier analysis, and list them.

        `begin` hears of each long part. An export that does not suit the results is skipped.
        """
        begin(notices.phrase("waiting.writing"))
        with self.folder.renewing() as new:
            write_archive(ds, new / ARCHIVE)
            if PICTURE in self.folder.wanted:
                picture = _picture(ds)
                with replacing(new / PICTURE) as temporary:
                    temporary.write_bytes(picture.png)
            write_exports(ds, new, self.export)
            if REPORT in self.folder.wanted:
                begin(notices.phrase("waiting.report"))
                ds.spatlm.report(new / REPORT, language=spoken())
            names = [
                name for name in (ARCHIVE, PICTURE, *_EXPORTS, REPORT) if (new / name).exists()
            ]
        return [self.folder.path / name for name in names]


@contextlib.contextmanager
def outputs_in(
    path: Path,
    steps: Collection[str],
    inputs: list[Path],
    *,
    export: bool,
    points: bool,
    tags: Sequence[str] = (),
) -> Iterator[Outputs]:
    """Claim a folder for the files of these `steps`, among which "report" counts as one.

    Enter it before the work: it refuses a folder that could not take them. `points` says that the
    prediction may be at points rather than on a grid. Fields with `tags` have files of their own.
    """
    for module in ("pyogrio", "rasterio") if export else ():
        optional(module, notices.phrase("analysis.export_option"))
    made = {name: step for name, (step, _) in _EXPORTS.items()} | _BESIDE
    made = _USUAL | {name: step for name, step in made.items() if _is_written(step, export)}
    wanted = [name for name, step in made.items() if step in steps and (points or name != PLACES)]
    if tags:
        wanted = [*(name for name in wanted if name in _USUAL), *_of_fields(wanted, tags)]
    folder = Folder(path, names_in(path, tags), wanted, inputs)
    with folder.claimed():
        yield Outputs(folder, export)


def names_in(folder: Path, tags: Sequence[str] = ()) -> list[str]:
    """All the files that the analysis in a folder may have, and one of fields with these `tags`."""
    tags = [*file_tags(fields_in(folder / ARCHIVE)), *tags]
    return list(dict.fromkeys([*NAMES, *_of_fields(NAMES, tags)]))


def _of_fields(names: Collection[str], tags: Sequence[str]) -> list[str]:
    own = [name for name in names if name not in (ARCHIVE, PICTURE)]
    return [tagged(name, tag).name for tag in tags for name in own]


def _picture(ds: xr.Dataset) -> Image:
    """The map, or for a trial that has none its field's trend."""
    if "predict" in record.present(ds):
        return images(partial(ds.spatlm.plot.map, "pred_response_mean"))[0]
    return images(ds.spatlm.plot.field_trend)[0]


def _is_written(step: str, export: bool) -> bool:
    return export or STEPS[step].always_exported


def write_exports(ds: xr.Dataset, folder: Path, export: bool) -> None:
    """The files that steps always write, and with `export` the others too."""
    steps = [step for step in record.present(ds) if _is_written(step, export)]
    points = "location" in ds.dims
    for name, (step, results) in _EXPORTS.items():
        if step not in steps or (name.endswith(".tif") if points else name == PLACES):
            continue
        if name == PLACES:
            results = [each for each in PLACE_STEPS if each in steps]
        try:
            ds.spatlm.export(folder / name, results)
        except GeoxrError as error:
            # A disk that fails is no reason to give up the earlier analysis for part of this one.
            if isinstance(error.__cause__, OSError):
                raise
            warn(notices.note("analysis.skipped_file", name=name, cause=error.notice))
