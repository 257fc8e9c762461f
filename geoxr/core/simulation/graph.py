"""The dask graph of the realizations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import getitem
from typing import Any

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.simulation.incomplete import Informed
from geoxr.core.simulation.realizations import Simulation, batch_size
from geoxr.core.simulation.targets import Targets

Finish = Callable[[Floats, slice], Floats]


def realizations(
    fitted: Fitted,
    parts: Sequence[tuple[Targets, Finish, tuple[int, ...]]],
    count: int,
    *,
    seed: int,
    drawn: bool,
    independent: str,
) -> tuple[list[Any], list[Any]]:
    """A lazy array for each response, with realizations first, and the long tasks that they share.

    Each part has a response's targets, a function that turns a batch on (realization, target) and
    its numbers into its part of the array, and the shape of one realization there.
    """
    import dask.array as da

    targets, finishes, shapes = zip(*parts, strict=True)
    # A copy has none of the factors that were cached, which a worker computes for itself.
    light = parallel.share(replace(fitted, known_jet=None))
    start = Informed.of if targets[0].update else Simulation.of
    shared = parallel.task("simulation", start, light, parallel.share(targets), seed, drawn)
    batches = blocks(count, batch_size(fitted, sum(map(len, targets)), drawn))
    node = parallel.share(finishes)
    tasks = [parallel.task("realizations", _batch, shared, node, at, independent) for at in batches]

    def array(number: int) -> Any:
        own = (parallel.task("response", getitem, task, number) for task in tasks)
        sizes = ((at.stop - at.start, *shapes[number]) for at in batches)
        pairs = zip(own, sizes, strict=True)
        return da.concatenate([da.from_delayed(*pair, dtype=float) for pair in pairs])

    return list(map(array, range(len(parts)))), [shared, *tasks]


def _batch(
    simulation: Simulation | Informed, finishes: Sequence[Finish], numbers: slice, independent: str
) -> list[Floats]:
    pairs = zip(finishes, simulation(numbers, independent), strict=True)
    return [finish(values, numbers) for finish, values in pairs]
