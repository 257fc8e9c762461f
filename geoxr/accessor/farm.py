"""``tree.spatlm``: the results of many fields, as ``geoxr.analyze(each=...)`` gives them."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr

from geoxr.accessor.base import IMPORTING
from geoxr.arguments import refusing_unknown
from geoxr.errors import refusal


class FarmMethods:
    """Shows and writes all the fields of a DataTree together."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    @refusing_unknown
    def summary(self, *, language: str = "en") -> str:
        """Give the farm's totals, a table of the fields, and their failures and warnings.

        Parameters
        ----------
        language
            As in ``ds.spatlm.summary``.
        """
        return cast(str, _calls().summary(self._tree, language))

    @refusing_unknown
    def table(self, name: str = "fields", *, language: str = "en") -> pd.DataFrame:
        """Give each field's sites, area, means, totals and any failure as a DataFrame.

        Parameters
        ----------
        name
            Or any table of ``ds.spatlm.table``, with the fields as the first level of its index.
        language
            That of the notices' text.
        """
        return cast(pd.DataFrame, _calls().table(self._tree, name, language))

    @refusing_unknown
    def report(self, path: str | os.PathLike[str], *, language: str = "en") -> Path:
        """Write the farm's page, and beside it the page of each field. Returns the farm's path.

        Parameters
        ----------
        path
            The file to write. For ``"farm.html"``, the field North has ``farm-North.html``.
        language
            As in ``ds.spatlm.report``.
        """
        return cast(Path, _calls().report(self._tree, path, language, nullcontext))

    @refusing_unknown
    def export(
        self, path: str | os.PathLike[str], results: str | Sequence[str] | None = None
    ) -> list[Path]:
        """Write the fields' results, and return the paths.

        Parameters
        ----------
        path
            ``.nc``, ``.csv``, ``.gpkg`` and ``.geojson`` hold all the fields. In any other format
            each has a file, such as ``map-North.tif`` for ``"map.tif"``.
        results
            As in ``ds.spatlm.export``, or ``"fields"`` for the table of the fields in a ``.csv``.
        """
        return cast(list[Path], _calls().export(self._tree, path, results, nullcontext))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(xr.Dataset.spatlm, name):  # type: ignore[attr-defined]
            raise AttributeError(name)
        raise refusal("farm.one_field_only", name=name, first=next(iter(self._tree.children)))


def of_node(node: xr.DataTree) -> Any:
    """The farm's methods for a tree, and for one of its fields those of a Dataset."""
    if node.children:
        return FarmMethods(node)
    return node.to_dataset().spatlm


def _calls() -> Any:
    with IMPORTING:
        from geoxr.report.farm import calls
    return calls
