"""The spatial bootstrap."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits
from geoxr.core.refits import graph
from geoxr.core.refits.bootstrap import RESAMPLINGS, STATISTICS, summarize
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import GeoxrError
from geoxr.intake.campaign import as_campaign
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.state import State
from geoxr.results.units import Quantity

_DERIVED = ("practical_range", "nugget_share")


def bootstrap(
    ds: xr.Dataset,
    replicates: int = 1000,
    *,
    resampling: str | Iterable[str] = RESAMPLINGS,
    seed: int | None = None,
    level: float = 0.95,
    discard: bool = True,
    keep_samples: bool = False,
    compute: bool = True,
    chunks: int | None = None,
) -> xr.Dataset:
    """Refit the model to replicates y* = Xβ̂ + Lz, and give percentile intervals.

    The replicates run on dask: on local threads, or on the active `dask.distributed` client.

    Parameters
    ----------
    replicates
        How many, for each resampling.
    resampling
        ``"spatial"`` draws z from the centred whitened residuals, and ``"parametric"`` from the
        fitted family.
    seed
        A replicate depends only on this, its resampling and its number. By default a seed is
        drawn, and recorded.
    level
        The coverage of the intervals.
    discard
        Whether to leave a replicate out of the summaries if its practical range exceeds the
        largest distance between sites.
    keep_samples
        Whether to keep each replicate's response, as `boot_sample`.
    compute
        False returns lazy variables, which `to_netcdf` streams to disk.
    chunks
        The replicates in each dask task. It does not change the results.

    Examples
    --------
    >>> import geoxr
    >>> boot = geoxr.datasets.load("meuse").spatlm.fit().spatlm.bootstrap(200, seed=1)
    >>> slope = boot.boot_interval.sel(resampling="spatial", parameter="sqrt(dist)")
    >>> bool((slope < -2).all())
    True
    """
    ds = as_campaign(ds)
    count = arguments.whole("replicates", replicates, 1, limits.REPLICATES)
    kinds = arguments.choices("resampling", resampling, RESAMPLINGS)
    seed, level = arguments.seed_or_new(seed), arguments.number("level", level, 0, 1)
    if chunks is not None:
        chunks = arguments.whole("chunks", chunks, -(-count // limits.CHUNKS), 2**62)
    state = State.of(ds)
    fitted, sample = state.fitted, state.sample
    width = fitted.field.p + 4 + (len(sample.used) if keep_samples else 0)
    if compute and len(kinds) * count * width > limits.SAMPLE_VALUES:
        raise GeoxrError(
            f"The replicates would hold more than the limit of {limits.SAMPLE_VALUES:,} values in "
            "memory. Ask for fewer, leave keep_samples off, or stream them with compute=False."
        )
    with state.blas():
        outcomes, samples, tasks = graph.replicates(fitted, seed, kinds, count, chunks)
    arrays = {"outcomes": outcomes}
    if keep_samples:
        chunking = (*samples.chunks[:2], (len(sample.used),))
        arrays["samples"] = samples.map_blocks(
            _on_all_sites, sample.used, chunks=chunking, meta=np.empty((0, 0, 0))
        )
    if compute:
        computed = parallel.compute("bootstrap", list(arrays.values()), tasks)
        arrays = dict(zip(arrays, computed, strict=True))

    variables = _variables(state, arrays["outcomes"], level, discard=bool(discard))
    if keep_samples:
        response = Quantity.of(ds, sample.formula.response)
        variables["boot_sample"] = variable(
            ("resampling", "replicate", "site"),
            arrays["samples"],
            f"replicate of {response.name}",
            units=response.units,
        )
    coords = labels(
        resampling=(kinds, "kind of resampling"),
        replicate=(np.arange(count), "replicate number"),
        bound=(["lower", "upper"], "end of the interval"),
        boot_statistic=(STATISTICS, "statistic"),
        boot_derived=(_DERIVED, "quantity derived from the parameters"),
    )
    options = {"replicates": count, "resampling": kinds, "seed": seed, "level": level}
    options |= {"discard": bool(discard), "keep_samples": bool(keep_samples)}
    warnings = discard_warnings(kinds, variables["boot_kept"].data) if compute else []
    return record.attach(
        ds, "bootstrap", variables, coords, options=options, warnings=warnings, needs="fit"
    )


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


def _on_all_sites(samples: Floats, used: Flags) -> Floats:
    result = np.full((*samples.shape[:2], len(used)), np.nan)
    result[..., used] = samples
    return result


def _variables(
    state: State, outcomes: Any, level: float, *, discard: bool
) -> dict[str, xr.Variable]:
    """The results, lazy if `outcomes` is."""
    fitted, estimates = state.fitted, outcomes[..., :-1]
    nugget, sill, reach = (estimates[..., at] for at in (-3, -2, -1))
    practical = np.where(sill > 0, reach * fitted.model.correlation.practical, np.nan)
    derived = np.stack([practical, nugget / (nugget + sill)], axis=-1)
    # A range that the user fixed says nothing against a replicate.
    longest = fitted.field.extent.largest if discard and not fitted.model.fixed.range else np.inf
    kept = ~(practical > longest)
    about = "approximate " if fitted.sites else ""
    each = ("resampling", "replicate")
    variables = {
        "boot_loglik": variable(each, outcomes[..., -1], f"{about}log-likelihood of the replicate"),
        "boot_kept": variable(each, kept, "replicate is in the summaries"),
        "boot_discarded": variable("resampling", (~kept).sum(axis=1), "replicates discarded"),
    }
    for prefix, dim, values in [
        ("boot", "parameter", estimates),
        ("boot_derived", "boot_derived", derived),
    ]:
        table = xr.apply_ufunc(
            summarize,
            xr.Variable((*each, dim), values),
            xr.Variable(each, kept),
            kwargs={"level": level},
            input_core_dims=[["replicate", dim], ["replicate"]],
            output_core_dims=[[dim, "column"]],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={
                "allow_rechunk": True,
                "output_sizes": {"column": 2 + len(STATISTICS)},
            },
        ).data
        variables |= {
            f"{prefix}_estimate": variable((*each, dim), values, "estimate from the replicate"),
            f"{prefix}_interval": variable(
                ("resampling", dim, "bound"),
                table[..., :2],
                f"{100 * level:g}% percentile interval",
            ),
            f"{prefix}_summary": variable(
                ("resampling", dim, "boot_statistic"), table[..., 2:], "summary of the replicates"
            ),
        }
    return variables
