"""The farm's files: each field makes its own in its task, and they are written together."""

import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Self

from geoxr import notices
from geoxr.core.runtime import parallel
from geoxr.errors import GeoxrError, held_warnings, warn
from geoxr.intake.storage.origins import inputs_of
from geoxr.io.writing.atomic import replacing, write_archive
from geoxr.io.writing.farm import Guard
from geoxr.io.writing.folder import Folder
from geoxr.io.writing.ownership import ARCHIVE, PICTURE, REPORT
from geoxr.notices import Notice, Wording
from geoxr.notices.languages import speaking, spoken
from geoxr.plot.sheets import images
from geoxr.report.farm.page import farm_page
from geoxr.report.farm.picture import farm_map
from geoxr.report.farm.totals import Totals
from geoxr.report.outputs import write_exports
from geoxr.results.farm import Farm, Field, tagged

# matplotlib and the warning filters have one state for all threads.
_drawing = threading.Lock()


@dataclass(frozen=True)
class Wanted:
    """Whether each field has a `page`, and `export` as in an analysis, or None for no exports."""

    page: bool
    export: bool | None
    language: str


@dataclass(frozen=True, eq=False)
class Shown:
    """A field's totals, and its files by their usual names. A cluster's worker sends them back."""

    totals: Totals
    files: dict[str, bytes] = field(default_factory=dict)
    heard: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, wanted: Wanted, named: tuple[Field, str]) -> Self:
        own, title = named
        if own.failure:
            return cls(Totals.of(own, title))
        with _drawing, held_warnings() as heard, tempfile.TemporaryDirectory() as folder:
            try:
                with speaking(wanted.language):
                    if wanted.export is not None:
                        write_exports(own.ds, Path(folder), wanted.export)
                    if wanted.page:
                        own.ds.spatlm.report(Path(folder, REPORT), language=wanted.language)
            except GeoxrError as error:
                heard.append(notices.warning("farm.not_written", name=title, cause=error.notice))
            files = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
            return cls(Totals.of(own, title), files, heard)


def write_run(
    farm: Farm, shown: Sequence[Shown], folder: Folder, begin: Callable[[Notice], None]
) -> list[Path]:
    """Put the farm's files in place of the folder's earlier analysis, and list the main ones."""
    begin(notices.phrase("waiting.writing"))
    totals = [each.totals for each in shown]
    with folder.renewing() as new:
        write_archive(farm.tree(), new / ARCHIVE)
        for each, tag in zip(shown, farm.tags, strict=True):
            # A new .shp clears away the parts beside it, so it comes before its own.
            for name in sorted(each.files, key=lambda name: not name.endswith(".shp")):
                _write(new / tagged(name, tag), each.files[name])
        if PICTURE in folder.wanted and any(each.maps for each in totals):
            _write(new / PICTURE, images(partial(farm_map, farm.fields[0].ds, totals))[0].png)
        if REPORT in folder.wanted:
            _write(new / REPORT, _page(farm, shown, Path(REPORT), spoken()))
        names = [name for name in (ARCHIVE, PICTURE, REPORT) if (new / name).exists()]
    return [folder.path / name for name in names]


def report_farm(farm: Farm, path: Path, language: str, guard: Guard = nullcontext) -> Path:
    """Write the farm's page, and beside it a page for each field."""
    named = [(each, farm.title(each)) for each in farm.fields]
    shown = parallel.spread("fields", Shown.of, Wanted(True, None, language), named)
    pages = {
        tagged(path, tag): each.files[REPORT]
        for each, tag in zip(shown, farm.tags, strict=True)
        if each.files
    }
    # The farm's comes last, so that its links lead somewhere.
    for own, content in (pages | {path: _page(farm, shown, path, language)}).items():
        with guard(own):
            _write(own, content, inputs_of(farm.root))
    for notice in dict.fromkeys(notice for each in shown for notice in each.heard):
        warn(notice)
    return path


def _page(farm: Farm, shown: Sequence[Shown], path: Path, language: str) -> bytes:
    pages = [
        tagged(path, tag).name if REPORT in each.files else None
        for each, tag in zip(shown, farm.tags, strict=True)
    ]
    with speaking(language):
        page = farm_page(farm, [each.totals for each in shown], pages, Wording(language))
    return page.encode(errors="replace")


def _write(path: Path, content: bytes, inputs: Iterable[str] = ()) -> None:
    with replacing(path, protect=inputs) as temporary:
        temporary.write_bytes(content)
