"""The dask graphs of the bootstrap and of deletion."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.refits.bootstrap import Bootstrap
from geoxr.core.refits.deletion import Deletion
from geoxr.core.refits.nearby import Neighborhood, Node
from geoxr.core.refits.spectra import Grid, Spectrum
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Floats, blocks

# Chunks grow with a long run, since the graph takes memory too.
_MOST_CHUNKS = 500


def replicates(
    fitted: Fitted, seed: int, resamplings: Sequence[str], count: int, chunk: int | None
) -> tuple[Any, Any, list[Any]]:
    """Lazy outcomes and samples on (resampling, replicate, ...), and the long tasks."""
    import dask.array as da

    bootstrap = Bootstrap(_light(fitted), Grid.of(fitted) or Neighborhood.of(fitted), seed)
    shared = parallel.share(bootstrap)
    spectra, counted = _spectra(shared, bootstrap.grid)
    chunks = blocks(count, chunk or bootstrap.batch * -(-count // (bootstrap.batch * _MOST_CHUNKS)))

    def array(width: int, *call: Any) -> tuple[Any, list[Any]]:
        rows, tasks = [], []
        for resampling in resamplings:
            row = [parallel.task(*call, resampling, numbers) for numbers in chunks]
            shapes = [(numbers.stop - numbers.start, width) for numbers in chunks]
            parts = [da.from_delayed(*pair, dtype=float) for pair in zip(row, shapes, strict=True)]
            rows.append(da.concatenate(parts))
            tasks += row
        return da.stack(rows), tasks

    outcomes, tasks = array(
        len(fitted.estimate) + 1, "replicates", Bootstrap.outcomes, shared, spectra
    )
    samples = array(fitted.field.n, "samples", Bootstrap.samples, shared)[0]
    return outcomes, samples, counted + tasks


def deletions(fitted: Fitted) -> Floats:
    """`Deletion.outcomes` for every site."""
    deletion = Deletion(_light(fitted), Grid.of(fitted))
    shared = parallel.share(deletion)
    spectra, counted = _spectra(shared, deletion.grid)
    chunks = blocks(fitted.field.n, deletion.batch)
    tasks = [parallel.task("deletions", Deletion.outcomes, shared, spectra, at) for at in chunks]
    return np.vstack(parallel.compute("deletion", tasks, counted + tasks))


def _light(fitted: Fitted) -> Fitted:
    """A copy without the factors that it has cached, which a worker computes for itself."""
    return replace(fitted, known_jet=None)


def _spectra(shared: Any, grid: Grid | Neighborhood | None) -> tuple[Any, list[Any]]:
    """The work that the refits share, as one list, and the tasks that make its items."""
    if grid is None:
        return [], []
    count = len(grid.log_ranges) if isinstance(grid, Grid) else len(grid)
    tasks = [parallel.task("spectrum", _spectrum, shared, at) for at in range(count)]
    return parallel.task("spectra", list, tasks), tasks


def _spectrum(refits: Bootstrap | Deletion, at: int) -> Spectrum | Node | None:
    if isinstance(refits.grid, Neighborhood):
        return refits.grid.prepare(refits.fitted, at)
    assert refits.grid is not None
    return Spectrum.of(refits.fitted, refits.grid, float(refits.grid.log_ranges[at]))
