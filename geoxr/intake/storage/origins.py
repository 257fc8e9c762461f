"""The files that a Dataset was made from, which nothing may be written over."""

import os
from collections.abc import Iterable
from pathlib import Path

import xarray as xr


def expanded(path: str | os.PathLike[str]) -> Path:
    """A path with its home folder spelled out. "~old.csv" is only a name."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)


def files_among(arguments: Iterable[object]) -> list[str]:
    """The files that these arguments, or lists among them, name."""
    items = (i for each in arguments for i in (each if isinstance(each, list | tuple) else [each]))
    paths = (expanded(item) for item in items if isinstance(item, str | os.PathLike))
    return [str(path.absolute()) for path in paths if os.path.isfile(path)]  # noqa: PTH113


def inputs_of(ds: xr.Dataset) -> list[str]:
    return list(filter(None, [ds.encoding.get("source"), *ds.encoding.get("inputs", ())]))


def inherit(new: xr.Dataset, old: xr.Dataset, files: Iterable[str] = ()) -> None:
    """Give `new` the files of `old`, and these too."""
    new.encoding |= {key: old.encoding[key] for key in ("source", "inputs") if key in old.encoding}
    if more := [each for each in files if each not in inputs_of(new)]:
        new.encoding["inputs"] = (*new.encoding.get("inputs", ()), *more)
