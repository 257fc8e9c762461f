"""Each step's results as a pandas table."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from geoxr import arguments
from geoxr.intake.campaign import as_campaign
from geoxr.io.export import site_frame
from geoxr.results import record


def table(ds: xr.Dataset, name: str = "fit") -> pd.DataFrame:
    """A step's results as a DataFrame.

    `name` is a step, such as ``"select"`` or ``"bootstrap"``; ``"correlation"`` for `describe`'s
    correlations; or ``"sites"`` for the data with every per-site result.

    Examples
    --------
    >>> import geoxr
    >>> geoxr.datasets.load("meuse").spatlm.fit().spatlm.table("fit").columns.tolist()
    ['estimate', 'stderr', 'pvalue', 'on_bound']
    """
    ds, name = as_campaign(ds), arguments.choice("name", name, _TABLES)
    if name != "sites":
        record.require(ds, "describe" if name == "correlation" else name)
    return _TABLES[name](ds)


def with_replicates(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with a lazy bootstrap's results computed in one pass, less its large samples."""
    names = (record.read(ds, "bootstrap") or {}).get("variables", [])
    lazy = [name for name in ds.data_vars if name in names and name != "boot_sample"]
    return ds.assign(ds[lazy].compute().data_vars)


def _columns(ds: xr.Dataset, prefix: str, names: str) -> pd.DataFrame:
    columns = {name: ds[prefix + name].to_series() for name in names.split()}
    return pd.DataFrame(columns)


def _wide(array: xr.DataArray) -> pd.DataFrame:
    """The last dimension as columns, and the others as rows, each in its own order."""
    rows = array.isel({array.dims[-1]: 0}).to_series().index
    values = array.to_numpy().reshape(len(rows), -1)
    return pd.DataFrame(values, rows, array[array.dims[-1]].to_numpy())


def _select(ds: xr.Dataset) -> pd.DataFrame:
    return _wide(ds["select_score"]).join(_columns(ds, "select_", "rank approximate reason"))


def _deletion(ds: xr.Dataset) -> pd.DataFrame:
    parts = [_columns(ds, "deletion_", "displacement cook"), _wide(ds["deletion_estimate"])]
    return pd.concat(parts, axis=1)


def _influence(ds: xr.Dataset) -> pd.DataFrame:
    values = _wide(ds["influence_value"]).T
    return values.rename_axis(index="site")


def _bootstrap(ds: xr.Dataset) -> pd.DataFrame:
    names = [f"boot{kind}_{part}" for kind in ("", "_derived") for part in ("summary", "interval")]
    # One computation serves all four, if they are lazy.
    own, own_ends, derived, derived_ends = (_wide(v) for v in ds[names].compute().values())
    rows = [own.join(own_ends), derived.join(derived_ends).rename_axis(index=own.index.names)]
    return pd.concat(rows).loc[ds["resampling"].to_numpy()]


def _predict(ds: xr.Dataset) -> pd.DataFrame:
    names = [
        name for name in record.require(ds, "predict")["variables"] if name.startswith("pred_")
    ]
    frame = ds[names].to_dataframe(ds["pred_mean"].dims)[names]
    frame = frame.rename(columns=lambda name: name.removeprefix("pred_"))
    return frame if "location" in ds["pred_mean"].dims else frame.dropna(subset="mean")


_TABLES: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "describe": lambda ds: _wide(ds["describe_summary"]).rename_axis(index="variable"),
    "correlation": lambda ds: _wide(ds["describe_correlation"]).rename_axis(index="variable"),
    "variogram": lambda ds: _columns(ds, "variogram_", "distance pairs gamma lower upper"),
    "fit": lambda ds: _columns(ds, "fit_", "estimate stderr pvalue on_bound"),
    "select": _select,
    "lr_test": lambda ds: _columns(ds, "lr_", "statistic df pvalue"),
    "cross_validate": lambda ds: ds["cv_score"].to_series().to_frame("value"),
    "influence": _influence,
    "deletion": _deletion,
    "bootstrap": _bootstrap,
    "predict": _predict,
    "zones": lambda ds: _columns(ds, "zone_", "lower upper area percent"),
    "sites": site_frame,
}
