"""Writing files so that each appears whole or not at all."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import xarray as xr

from geoxr.errors import GeoxrError

StrPath = str | os.PathLike[str]

_REMEDIES = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some space, or write to another disk.",
    errno.ENOENT: "Create the folder, or choose one that exists.",
    errno.EACCES: "Close any program that has the file open, or choose another folder.",
}
# Left from an older shapefile, these would describe the new one wrongly.
_SHAPEFILE_EXTRAS = (".prj", ".cpg", ".qix", ".sbn", ".sbx")


@contextlib.contextmanager
def replacing(path: StrPath, *, protect: Iterable[StrPath | None] = ()) -> Iterator[Path]:
    """Yield a path to write to, and move what was written to `path` if all went well.

    The temporary path has the same file name, in a hidden folder beside `path`. Files written
    next to it, such as a shapefile's, are moved too. No file in `protect` is ever replaced.
    """
    inputs = [Path(each).expanduser() for each in protect if each is not None]
    folder = None
    try:
        # Through a link, replace the file that it points to and keep the link.
        target = Path(os.path.realpath(Path(path).expanduser()))
        require_replaceable(target, inputs)
        folder = Path(tempfile.mkdtemp(prefix=".geoxr-", dir=target.parent))
        temporary = folder / Path(path).name
        yield temporary
        sidecars = sorted(set(folder.iterdir()) - {temporary})
        moves = [(each, target.with_name(each.name)) for each in sidecars] + [(temporary, target)]
        for written, final in moves:
            require_replaceable(final, inputs)
            with written.open("rb+") as file:
                os.fsync(file.fileno())
            if final.exists():
                shutil.copymode(final, written)
        if target.suffix.lower() == ".shp":
            # Several files cannot move at once. Without its .shp, a mix of old and new never opens.
            for suffix in (target.suffix, *_SHAPEFILE_EXTRAS):
                target.with_suffix(suffix).unlink(missing_ok=True)
        for written, final in moves:
            written.replace(final)
        _sync_folder(target.parent)
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check the folder and the free space on its disk.")
        raise GeoxrError(f"Could not write {path}: {error.strerror or error}. {remedy}") from error
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)


def write_archive(ds: xr.Dataset, path: StrPath, *, protect: Iterable[StrPath | None] = ()) -> None:
    """Write a Dataset as NetCDF, whole or not at all."""
    with replacing(path, protect=protect) as temporary:
        try:
            ds.to_netcdf(temporary, engine="netcdf4")
        except (RuntimeError, PermissionError) as error:
            # netCDF4 reports a full disk as an HDF error, or as no permission for a new file.
            if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
                raise
            raise GeoxrError(
                f"Could not write {path} ({error}). The disk may be full: free some space, or "
                "write to another disk."
            ) from error


def require_replaceable(target: Path, inputs: list[Path]) -> None:
    """Refuse a target that is one of the inputs, or is not a file."""
    if not target.exists():
        return
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise GeoxrError(f"Could not write {target}: it is {kind}. Give the name of a file.")
    if any(each.exists() and target.samefile(each) for each in inputs):
        raise GeoxrError(
            f"Writing {target} would replace the input. Choose another name or folder."
        )


def _sync_folder(folder: Path) -> None:
    # Windows and some network disks cannot sync a folder; the file is in place all the same.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
