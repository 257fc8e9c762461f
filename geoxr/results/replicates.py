"""The replicates that a bootstrap has left in a Dataset."""

from collections.abc import Iterable

import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Flags
from geoxr.notices import Notice
from geoxr.notices.names import heading
from geoxr.results import record


def with_replicates(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with a lazy bootstrap's results computed in one pass, less its large samples."""
    names = (record.read(ds, "bootstrap") or {}).get("variables", [])
    lazy = [name for name in ds.data_vars if name in names and name != "boot_sample"]
    return ds.assign(ds[lazy].compute().data_vars)


def discard_warnings(kinds: Iterable[str], kept: Flags) -> list[Notice]:
    """What to say if the discard rule dropped more than a tenth of some resampling's replicates."""
    counts = dict(zip(kinds, (~kept).sum(axis=1).tolist(), strict=True))
    if max(counts.values()) <= kept.shape[1] / 10:
        return []
    total = kept.shape[1]
    shares = [
        notices.phrase("results.share_of_replicates", count=count, total=total, kind=heading(kind))
        for kind, count in counts.items()
    ]
    empty = [heading(kind) for kind, count in counts.items() if count == total]
    return [notices.caution("results.discarded", shares=shares, empty=empty, none_left=bool(empty))]
