"""The dask graph of the realizations."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.simulation.realizations import Simulation, batch_size
from geoxr.core.simulation.targets import Targets


def realizations(
    fitted: Fitted,
    targets: Targets,
    finish: Callable[[Floats], Floats],
    shape: tuple[int, ...],
    *,
    seed: int,
    drawn: bool,
    independent: str,
) -> tuple[Any, list[Any]]:
    """A lazy array of this shape, with realizations first, and its long tasks.

    `finish` turns each batch, (realization, target), into its part of the array.
    """
    import dask.array as da

    # A copy has none of the factors that were cached, which a worker computes for itself.
    light = parallel.share(replace(fitted, known_jet=None))
    shared = parallel.task("simulation", Simulation.of, light, parallel.share(targets), seed, drawn)
    batches = blocks(shape[0], batch_size(fitted, len(targets), drawn))
    node = parallel.share(finish)
    tasks = [parallel.task("realizations", _batch, shared, node, at, independent) for at in batches]
    parts = [
        da.from_delayed(task, (at.stop - at.start, *shape[1:]), dtype=float)
        for task, at in zip(tasks, batches, strict=True)
    ]
    return da.concatenate(parts), [shared, *tasks]


def _batch(
    simulation: Simulation, finish: Callable[[Floats], Floats], numbers: slice, independent: str
) -> Floats:
    return finish(simulation(numbers, independent))
