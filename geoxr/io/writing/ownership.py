"""Whose each file in an output folder is: geoxr's, or the user's."""

import contextlib
import hashlib
import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

from geoxr.catalog import STEPS
from geoxr.io.writing import marks
from geoxr.io.writing.atomic import replacing

LIST = ".geoxr-files.json"
ARCHIVE, PICTURE, REPORT = "results.nc", "map.png", "report.html"
SITES, PLACES = "sites.csv", "places.csv"
# At points, one table of places stands for the rasters of these steps.
PLACE_STEPS = tuple(
    name for name, step in STEPS.items() if any(file.endswith(".tif") for file in step.exports)
)

# An "unlisted" file has geoxr's marks, in a folder of a release that kept no list.
Standing = Literal["absent", "own", "unlisted", "edited", "foreign"]


@dataclass
class Ownership:
    """A folder's list of what geoxr wrote: for each name, the SHA-256 that its file may have.

    A name has two while one analysis takes another's place, so that a kill disowns neither.
    """

    folder: Path
    digests: dict[str, list[str]]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """A damaged list counts as none."""
        with contextlib.suppress(FileNotFoundError, ValueError, LookupError, TypeError):
            found = dict(json.loads((folder / LIST).read_bytes())["sha256"])
            return cls(folder, {name: list(each) for name, each in found.items()})
        return cls(folder, {})

    def write(self) -> None:
        with replacing(self.folder / LIST) as temporary:
            temporary.write_text(json.dumps({"sha256": self.digests}, indent=1), encoding="utf-8")

    @cached_property
    def has_unlisted_run(self) -> bool:
        """Whether the folder holds an analysis without a list."""
        archive = self.folder / ARCHIVE
        return not self.digests and archive.is_file() and marks.is_run_archive(archive)

    def standing(self, name: str) -> Standing:
        path = self.folder / name
        if not os.path.lexists(path):
            return "absent"
        if path.is_symlink() or not path.is_file():
            return "foreign"
        if name in self.digests:
            # A GIS that has a GeoPackage open keeps its edits in the journal.
            journal = path.with_name(f"{name}-wal")
            pending = journal.is_file() and journal.stat().st_size > 0
            return "own" if digest(path) in self.digests[name] and not pending else "edited"
        if not (self.has_unlisted_run and marks.has_marks(path)):
            return "foreign"
        results = {SITES: (), PLACES: PLACE_STEPS}
        if name in results and marks.was_edited(path, self.folder / ARCHIVE, results[name]):
            return "edited"
        return "unlisted"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
