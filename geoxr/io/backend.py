"""The engine behind ``xr.open_dataset(path, engine="geoxr")``."""

import inspect
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from geoxr.io.farm import one_field
from geoxr.io.open import open_campaign


class CampaignBackend(BackendEntrypoint):
    """Opens what `geoxr.open_campaign` opens, and takes the same options."""

    supports_groups = True
    description = "Open field campaigns from tables, workbooks and GIS files with geoxr"
    open_dataset_parameters = (
        "filename_or_obj",
        "drop_variables",
        *list(inspect.signature(open_campaign).parameters)[1:],
    )

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        ds = one_field(open_campaign(filename_or_obj, **options))
        return ds if drop_variables is None else ds.drop_vars(drop_variables, errors="ignore")

    def open_datatree(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.DataTree:
        opened = open_campaign(filename_or_obj, **options)
        tree = opened if isinstance(opened, xr.DataTree) else xr.DataTree(opened)
        for node in tree.subtree if drop_variables is not None else ():
            node.dataset = node.to_dataset().drop_vars(drop_variables or (), errors="ignore")
        return tree
