"""Writing files so that each appears whole or not at all."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import xarray as xr

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.storage.origins import expanded
from geoxr.io.literal import literal
from geoxr.notices import Notice

StrPath = str | os.PathLike[str]

# What a GIS keeps beside a file, after its name or in place of a shapefile's suffix. Left from an
# older file, these would show its overviews, statistics or CRS in place of the new one's.
_EXTRAS = (
    ".aux.xml",
    ".aux",
    ".ovr",
    ".ovr.aux.xml",
    ".msk",
    ".msk.ovr",
    "-wal",
    "-shm",
    "-journal",
)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx")
_GIS_SUFFIXES = (".tif", ".tiff", ".gpkg", ".nc", ".png")


@contextlib.contextmanager
def replacing(path: StrPath, *, protect: Iterable[StrPath | None] = ()) -> Iterator[Path]:
    """Yield a path to write to, and move what was written to `path` if all went well.

    The temporary path has a plain name that any library takes, in a hidden folder beside `path`.
    Files written next to it, such as a shapefile's, are moved too. No file in `protect` is ever
    replaced.
    """
    inputs = [expanded(each) for each in protect if each is not None]
    folder, suffix = None, Path(path).suffix.lower()
    try:
        # Through a link, replace the file that it points to and keep the link.
        target = Path(os.path.realpath(expanded(path)))
        require_replaceable(target, inputs)
        folder = Path(tempfile.mkdtemp(prefix=".geoxr-", dir=target.parent))
        temporary = folder / f"new{suffix if suffix[1:].isalnum() else ''}"
        with literal(folder) as plain:
            yield plain / temporary.name
        case = str.upper if target.suffix.isupper() else str.lower
        sidecars = sorted(set(folder.iterdir()) - {temporary})
        moves = [(each, target.with_suffix(case(each.suffix))) for each in sidecars]
        moves.append((temporary, target))
        for written, final in moves:
            require_replaceable(final, inputs)
            with written.open("rb+") as file:
                os.fsync(file.fileno())
            if final.exists():
                shutil.copymode(final, written)
        old = outdated(expanded(path), target)
        for each in old:
            require_replaceable(each, inputs)
        for each in old:
            each.unlink(missing_ok=True)
        for written, final in moves:
            written.replace(final)
        sync_folder(target.parent)
    except OSError as error:
        raise refusal(
            "writing.failed",
            path=path,
            cause=error.strerror or next(iter(error.args), error),
            advice=remedy_for(error),
        ) from error
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)


def write_archive(
    ds: xr.Dataset | xr.DataTree, path: StrPath, *, protect: Iterable[StrPath | None] = ()
) -> None:
    """Write a Dataset or a tree as NetCDF, whole or not at all."""
    with replacing(path, protect=protect) as temporary:
        try:
            ds.to_netcdf(temporary, engine="netcdf4")
        except (RuntimeError, PermissionError) as error:
            # netCDF4 reports a full disk as an HDF error, or as no permission for a new file.
            if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
                raise
            raise refusal("writing.netcdf_failed", path=path, cause=error) from error


def remedy_for(error: OSError) -> Notice:
    return notices.remedy("writing.advice", errno=errno.errorcode.get(error.errno or 0))


def require_replaceable(target: Path, inputs: list[Path]) -> None:
    """Refuse a target that is one of the inputs, or is not a file."""
    if not target.exists():
        return
    if not target.is_file():
        raise refusal("writing.not_a_file", path=target, folder=target.is_dir())
    if any(each.exists() and target.samefile(each) for each in inputs):
        raise refusal("writing.would_replace_input", path=target)


def outdated(path: Path, target: Path) -> list[Path]:
    """The files that must go before `target`, which `path` names or links to, is replaced."""
    found = []
    if path.suffix.lower() in _GIS_SUFFIXES:
        endings = (*_EXTRAS, *map(str.upper, _EXTRAS))
        found = [Path(f"{each}{ending}") for each in (path, target) for ending in endings]
    elif path.suffix.lower() == ".shp":
        for twin in map(target.with_suffix, (".shp", ".SHP")):
            if twin.exists() and not (target.exists() and twin.samefile(target)):
                raise refusal("writing.shared_shapefile_parts", path=target, other=twin.name)
        # Several files cannot move at once. Without its .shp, a mix of old and new never opens.
        suffixes = (*_SHAPEFILE_PARTS, *map(str.upper, _SHAPEFILE_PARTS))
        found = [target, *map(target.with_suffix, suffixes)]
    # Unlike pathlib's, this test takes a name that has grown too long for no file.
    return [each for each in found if os.path.isfile(each)]  # noqa: PTH113


def sync_folder(folder: Path) -> None:
    # Windows and some network disks cannot sync a folder; the file is in place all the same.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
