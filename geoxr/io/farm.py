"""Reading the archive of many fields, which has a NetCDF group for each."""

import contextlib
from pathlib import Path

import xarray as xr

from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import campaign
from geoxr.io.archive import read_groups
from geoxr.io.literal import literal
from geoxr.results.farm import EACH


def fields_in(path: Path) -> list[str]:
    """The names of the fields, if the file is such an archive."""
    with contextlib.suppress(OSError, RuntimeError, GeoxrError):
        with path.open("rb") as file:
            if file.read(4) != b"\x89HDF":
                return []
        import netCDF4

        with literal(path) as plain, netCDF4.Dataset(plain) as archive:
            return list(archive.groups) if EACH in archive.ncattrs() else []
    return []


def read_farm(path: Path) -> xr.DataTree:
    """The whole tree in memory, with the file closed."""
    root, groups = read_groups(path, names := fields_in(path))
    nodes = {name: xr.DataTree(campaign(ds)) for name, ds in zip(names, groups, strict=True)}
    return xr.DataTree(root, nodes)


def read_field(path: Path, name: object) -> xr.Dataset:
    """One field of the archive."""
    if str(name) not in (names := fields_in(path)):
        raise refusal("farm.no_such_field", name=str(name), names=names)
    return read_groups(path, [str(name)])[1][0]


def one_field(opened: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """What was opened, unless it is a whole farm."""
    if isinstance(opened, xr.DataTree):
        names = list(opened.children)
        raise refusal("farm.holds_fields", names=names, first=names[0])
    return opened
