"""A report or an export from an archive, under the rules of an output folder."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from geoxr.intake.storage.origins import expanded
from geoxr.io.open import open_campaign
from geoxr.io.writing.folder import adding, as_folder_error
from geoxr.io.writing.ownership import REPORT
from geoxr.notices.languages import spoken
from geoxr.report.outputs import names_in

# A step to take after an archive's own, before its file is written. It takes a farm's tree too.
Further = Callable[[Any], Any]


def _as_it_is(results: Any) -> Any:
    return results


def report_from(archive: Path, out: Path | None, further: Further = _as_it_is) -> Path:
    """Write an archive's report, by default beside it."""
    results = further(open_campaign(archive))
    with as_folder_error(page := expanded(out or archive.with_suffix(".html"))):
        named = out is not None and not page.is_dir()
        page = page / REPORT if page.is_dir() else page
    guard = partial(adding, archive=expanded(archive), names=names_in(page.parent), named=named)
    if isinstance(results, xr.DataTree):
        from geoxr.report.farm import calls

        return calls.report(results, page, spoken(), guard)
    with guard(page):
        return Path(results.spatlm.report(page, language=spoken()))


def export_from(
    archive: Path, path: Path, wanted: Sequence[str], further: Further = _as_it_is
) -> list[Path]:
    """Export from an archive, and list the files."""
    results, target = further(open_campaign(archive)), expanded(path)
    guard = partial(adding, archive=expanded(archive), names=names_in(target.parent))
    if isinstance(results, xr.DataTree):
        from geoxr.report.farm import calls

        return calls.export(results, target, wanted or None, guard)
    with guard(target):
        return [Path(results.spatlm.export(path, wanted or None))]
