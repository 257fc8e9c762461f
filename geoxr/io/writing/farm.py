"""Exports of many fields: one file where its format can hold them all, else one for each."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from geoxr import notices
from geoxr.errors import GeoxrError, held_warnings, refusal, warn
from geoxr.intake.coordinates.crs import parse_crs
from geoxr.intake.storage.origins import inputs_of
from geoxr.io.writing.atomic import replacing, write_archive
from geoxr.io.writing.export import export, write_table
from geoxr.io.writing.gis import RESERVED, write_layer
from geoxr.io.writing.shapes import free_name
from geoxr.notices import Notice
from geoxr.results.farm import Farm, Field, tagged

# What keeps the rules of an output folder while a file is written into it.
Guard = Callable[[Path], AbstractContextManager[Any]]
# A shapefile goes to a monitor, which loads one field at a time.
_LAYERS = (".gpkg", ".geojson", ".json")


def export_farm(farm: Farm, path: Path, results: Any, guard: Guard = nullcontext) -> list[Path]:
    """Write the fields' results in the format that the suffix names, and list the files."""
    suffix, inputs = path.suffix.lower(), inputs_of(farm.root)
    if suffix == ".nc":
        if results is not None:
            raise refusal("export.results_of_archive")
        with guard(path):
            write_archive(farm.tree(), path, protect=inputs)
        return [path]
    if suffix not in (".csv", *_LAYERS):
        return [own for _, own in _exported(farm, path, results, guard)]
    with tempfile.TemporaryDirectory() as folder:
        parts = list(_exported(farm, Path(folder, f"part{suffix}"), results, nullcontext))
        with guard(path), replacing(path, protect=inputs) as temporary:
            if suffix == ".csv":
                _join_tables(farm.column, parts, temporary)
            else:
                _join_layers(farm.column, parts, temporary, path.stem)
    return [path]


def _exported(farm: Farm, path: Path, results: Any, guard: Guard) -> Iterator[tuple[Field, Path]]:
    """Each field's own file. One that lacks the results is named, unless all do."""
    lacking: dict[str, Notice] = {}
    heard: list[Notice] = []
    for field, tag in zip(farm.fields, farm.tags, strict=True):
        if field.failure:
            lacking[farm.title(field)] = field.failure
            continue
        try:
            with guard(own := tagged(path, tag)), held_warnings() as said:
                export(field.ds, own, results)
        except GeoxrError as error:
            if error.code.startswith("writing."):
                raise
            lacking[farm.title(field)] = error.notice
            continue
        heard += said
        yield field, own
    if len(lacking) == len(farm.fields):
        raise GeoxrError(lacking[farm.title(min(farm.fields, key=lambda each: bool(each.failure)))])
    if lacking:
        cause = next(iter(lacking.values()))
        heard.append(notices.warning("farm.not_exported", names=list(lacking), cause=cause))
    for notice in dict.fromkeys(heard):
        warn(notice)


def _with_labels(column: str, parts: list[tuple[Field, pd.DataFrame]], taken: Any = ()) -> Any:
    frame = pd.concat([own for _, own in parts], keys=[field.label for field, _ in parts])
    frame.insert(0, free_name(column, [*frame, *taken]), frame.index.get_level_values(0))
    return frame.reset_index(drop=True)


def _join_tables(column: str, parts: list[tuple[Field, Path]], path: Path) -> None:
    # Cells are kept as text, so that they stay as they were written.
    tables = [(field, pd.read_csv(own, dtype=str, keep_default_na=False)) for field, own in parts]
    write_table(_with_labels(column, tables), path)


def _join_layers(column: str, parts: list[tuple[Field, Path]], path: Path, name: str) -> None:
    import pyogrio.raw
    import shapely

    tables, shapes = [], list[Any]()
    for field, own in parts:
        meta, _, geometries, values = pyogrio.raw.read(str(own))
        tables.append((field, pd.DataFrame(dict(zip(meta["fields"], values, strict=True)))))
        shapes += list(shapely.from_wkb(geometries))
    kind = max((shape.geom_type for shape in shapes), key=len)
    frame = _with_labels(column, tables, RESERVED)
    write_layer(path, name, shapes, frame, parse_crs(meta["crs"]), kind)
