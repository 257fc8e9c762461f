"""The files that a run writes."""

import contextlib
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import xarray as xr

from geoxr.cli import terminal
from geoxr.errors import GeoxrError, warn
from geoxr.io.extras import optional
from geoxr.io.writing.atomic import replacing, require_replaceable, write_archive
from geoxr.plot.sheets import images
from geoxr.results import record
from geoxr.text import joined

ARCHIVE, PICTURE, REPORT = "results.nc", "map.png", "report.html"
# The step that each file of --export comes from, and the results that it holds.
_EXPORTS = {
    "map.tif": ("predict", ["pred_response_mean"]),
    "uncertainty.tif": ("predict", ["pred_sd", "pred_response_lower", "pred_response_upper"]),
    "places.csv": ("predict", ["predict"]),
    "zones.gpkg": ("zones", None),
    "exceedance.tif": ("exceedance", ["exceedance"]),
    "averages.gpkg": ("average", ["average"]),
    "realizations.tif": ("simulate", ["simulate"]),
    "sites.csv": ("fit", None),
}


@dataclass
class Folder:
    """Where a run writes. No file may replace one of the `inputs`."""

    path: Path
    inputs: list[Path]
    skip: Collection[str]
    export: bool
    written: list[Path] = field(default_factory=list)

    def require_writable(self) -> None:
        """Refuse, before the long steps, a folder that could not take their results."""
        for module in ("pyogrio", "rasterio") if self.export else ():
            optional(module, "--export")
        with as_folder_error(self.path):
            above = (self.path, *self.path.absolute().parents)
            nearest = next(each for each in above if each.exists())
            if not nearest.is_dir():
                raise GeoxrError(f"{nearest} is a file. Give --out the name of a folder.")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise GeoxrError(
                    f"There is no permission to write in {nearest}. Choose another --out."
                )
            steps = {ARCHIVE: "fit", PICTURE: "predict", REPORT: "report"}
            steps |= {name: step for name, (step, _) in _EXPORTS.items() if self.export}
            for name, step in steps.items():
                if step not in self.skip:
                    require_replaceable(self.path / name, self.inputs)

    def write(self, ds: xr.Dataset) -> None:
        """Write each file that the results allow, and point out those of an earlier run."""
        progress = terminal.current().progress
        progress.begin("writing")
        with as_folder_error(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        rerun = (self.path / ARCHIVE).exists()
        write_archive(ds, self.path / ARCHIVE, protect=self.inputs)
        self.written.append(self.path / ARCHIVE)
        if "predict" not in self.skip:
            picture = images(partial(ds.spatlm.plot.map, "pred_response_mean"))[0]
            with replacing(self.path / PICTURE, protect=self.inputs) as temporary:
                temporary.write_bytes(picture.png)
            self.written.append(self.path / PICTURE)
        if self.export:
            self._export(ds)
        if "report" not in self.skip:
            progress.begin("report")
            ds.spatlm.report(self.path / REPORT)
            self.written.append(self.path / REPORT)
        # In a folder that no run has used, a sites.csv is the user's own.
        others = (self.path / name for name in (PICTURE, REPORT, *(_EXPORTS if rerun else ())))
        others = (path for path in others if path.exists() and path not in self.written)
        if old := [path.name for path in others if not self._is_input(path)]:
            verb = "is" if len(old) == 1 else "are"
            warn(f"In {self.path}, {joined(old)} {verb} from an earlier run.")

    def _export(self, ds: xr.Dataset) -> None:
        steps, points = record.present(ds), "location" in ds.dims
        for name, (step, results) in _EXPORTS.items():
            if points and name.endswith(".tif"):
                continue
            if step not in steps or (name == "places.csv" and not points):
                continue
            if name == "places.csv":
                results = [each for each in ("predict", "exceedance", "simulate") if each in steps]
            try:
                ds.spatlm.export(self.path / name, results)
                self.written.append(self.path / name)
            except GeoxrError as error:
                terminal.current().say(f"Skipped {name}. {error}")

    def _is_input(self, path: Path) -> bool:
        return any(each.exists() and path.samefile(each) for each in self.inputs)


@contextlib.contextmanager
def as_folder_error(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GeoxrError(f"Could not use {out}: {error.strerror}. Choose another --out.") from error
