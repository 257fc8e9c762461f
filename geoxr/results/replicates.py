"""The replicates that a bootstrap has left in a Dataset."""

from collections.abc import Iterable

import xarray as xr

from geoxr.core.runtime.arrays import Flags
from geoxr.results import record


def with_replicates(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with a lazy bootstrap's results computed in one pass, less its large samples."""
    names = (record.read(ds, "bootstrap") or {}).get("variables", [])
    lazy = [name for name in ds.data_vars if name in names and name != "boot_sample"]
    return ds.assign(ds[lazy].compute().data_vars)


def discard_warnings(kinds: Iterable[str], kept: Flags) -> list[str]:
    """What to say if the discard rule dropped more than a tenth of some resampling's replicates."""
    counts = dict(zip(kinds, (~kept).sum(axis=1).tolist(), strict=True))
    if max(counts.values()) <= kept.shape[1] / 10:
        return []
    shares = " and ".join(f"{n} of {kept.shape[1]} {kind}" for kind, n in counts.items())
    empty = " and ".join(kind for kind, n in counts.items() if n == kept.shape[1])
    effect = (
        f"That leaves no {empty} intervals" if empty else "The intervals describe the rest only"
    )
    return [
        f"{shares} replicates were discarded, because their practical range exceeds the largest "
        f"distance between sites. {effect}; use discard=False to keep all."
    ]
