"""Paths that a library takes for a file's name and nothing else.

pyogrio reads `!` as the end of an archive and `;` as the start of parameters, GDAL gives braces and
a leading /vsi a meaning, and netCDF takes a backslash for a slash. None takes a name that is not
UTF-8. Such a path is reached through a link with a plain name.
"""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

_ODD = re.compile(r"[^\w .,:~()+/-]|^/vsi")


@contextlib.contextmanager
def literal(path: Path) -> Iterator[Path]:
    """Yield a plain path to a folder, or to a file with those that share its stem beside it."""
    path = path.absolute()
    # GDAL finds a shapefile's parts in capitals or in small letters, but not in both.
    if _is_plain(path) and path.suffix in (path.suffix.lower(), path.suffix.upper()):
        yield path
        return
    home = next(filter(_is_plain, (Path(tempfile.gettempdir()), Path("/tmp"))))
    with tempfile.TemporaryDirectory(prefix="geoxr-", dir=home) as folder:

        def alias(part: Path) -> Path:
            return Path(folder, "file" + _ODD.sub("_", part.name.removeprefix(path.stem).lower()))

        try:
            links = {alias(each): each for each in (*_parts(path), path)}
            for link, each in links.items():
                link.symlink_to(each)
        except OSError:
            # Windows may forbid links, but there the libraries leave a drive's paths alone.
            yield path
        else:
            yield alias(path)


def _is_plain(path: Path) -> bool:
    return not _ODD.search(path.as_posix())


def _parts(path: Path) -> list[Path]:
    beside = [] if path.is_dir() else path.parent.iterdir()
    return [each for each in beside if each.name.startswith(f"{path.stem}.")]
