"""Many fields as one DataTree, in which each child is the Dataset of a whole analysis.

The root has attributes alone, since a child would inherit any of its dimensions.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, Self

import xarray as xr

from geoxr.errors import refusal
from geoxr.intake.cells.headers import fold, legal_name
from geoxr.intake.storage.format_version import FORMAT_VERSION, check_format, version_attrs
from geoxr.intake.storage.origins import inherit
from geoxr.notices import Notice

# The root's attribute names the column of the fields, and a child's has its label and any failure.
EACH, FIELD, NOTICES = "geoxr_each", "geoxr_field", "geoxr_notices"
# Room is left for the rest of a file's name.
_LONGEST_NAME = 60


@dataclass(frozen=True, eq=False)
class Field:
    """One child. A field with a `failure` has its samples, and no results.

    Its `outline` is then the WKT of the boundary that it was given, for the farm's map.
    """

    name: str
    label: Any
    ds: xr.Dataset
    failure: Notice | None = None
    outline: str | None = None

    @classmethod
    def of(cls, name: str, ds: xr.Dataset) -> Self:
        try:
            stored = json.loads(ds.attrs[FIELD])
            failure = Notice.restored(stored["failure"]) if "failure" in stored else None
            return cls(name, stored["label"], ds, failure, stored.get("outline"))
        except (KeyError, TypeError, ValueError, RecursionError):
            return cls(name, name, ds)

    @property
    def stored(self) -> xr.Dataset:
        own = {"label": self.label}
        if self.failure:
            own |= {"failure": self.failure.stored(), "outline": self.outline}
        return self.ds.assign_attrs({FIELD: json.dumps(own)})


@dataclass(frozen=True, eq=False)
class Farm:
    """The fields that a `column` tells apart. `root` has the attributes and the inputs of all.

    `said` has the notices of how the sites and the polygons were given to the fields.
    """

    column: str
    fields: list[Field]
    root: xr.Dataset
    said: Sequence[Notice] = ()

    @classmethod
    def of(cls, tree: xr.DataTree) -> Self:
        if EACH not in tree.attrs or not tree.children:
            raise refusal("farm.not_a_farm")
        check_format(root := tree.to_dataset())
        fields = [Field.of(name, node.to_dataset()) for name, node in tree.children.items()]
        for field in fields:
            inherit(field.ds, root)
        try:
            said = list(map(Notice.restored, json.loads(root.attrs[NOTICES])))
        except (KeyError, TypeError, ValueError, RecursionError):
            said = []
        return cls(str(tree.attrs[EACH]), fields, root, said)

    def tree(self) -> xr.DataTree:
        root = self.root.assign_attrs(version_attrs(FORMAT_VERSION) | {EACH: self.column})
        root.attrs[NOTICES] = json.dumps([notice.stored() for notice in self.said])
        return xr.DataTree(root, {each.name: xr.DataTree(each.stored) for each in self.fields})

    def title(self, field: Field) -> str:
        """Such as "field 3". A label such as "Field 3" needs no more."""
        label = str(field.label)
        return label if fold(self.column) in fold(label) else f"{self.column} {label}"

    @property
    def tags(self) -> list[str]:
        """For each field, what tells its files from the others'."""
        return file_tags(each.name for each in self.fields)


def node_names(labels: Iterable[Any]) -> list[str]:
    """A name for each label that a DataTree and a NetCDF file can both hold."""
    return _distinct((legal_name(str(label))[:_LONGEST_NAME].strip() for label in labels), str)


def file_tags(names: Iterable[str]) -> list[str]:
    """Names that are distinct and safe on any disk, on a monitor's card and in a link.

    >>> file_tags(["Talhão 1", "talhao/1", "北"])
    ['Talhao-1', 'talhao-1-2', 'field']
    """
    plain = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore") for name in names)
    tags = (re.sub(r"\W+", "-", each.decode()).strip("-")[:_LONGEST_NAME] for each in plain)
    return _distinct((tag or "field" for tag in tags), str.lower)


def tagged(path: str | PurePath, tag: str) -> Path:
    """A field's own file, such as ``map-North.tif`` for ``map.tif``."""
    return Path(path).with_stem(f"{Path(path).stem}-{tag}")


def label_in(attrs: Mapping[Any, Any]) -> str | None:
    """The label of the field that a Dataset with these attributes is, if it is one of many."""
    return str(Field.of("", xr.Dataset(attrs=attrs)).label) or None


def _distinct(names: Iterable[str], key: Callable[[str], str]) -> list[str]:
    found: dict[str, str] = {}
    for name in names:
        free, count = name, 1
        while key(free) in found:
            free = f"{name}-{(count := count + 1)}"
        found[key(free)] = free
    return list(found.values())
