"""Running tasks through dask: on local threads by default, or on the scheduler that is active."""

import contextlib
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from geoxr.core.runtime import threads

_TASKS_PER_THREAD = 6


def share(value: Any) -> Any:
    """A node of the graph for a value that many tasks need, so that it is sent once."""
    import dask

    return dask.delayed(value, name=f"shared-{uuid.uuid4().hex}", traverse=False)


def task(label: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """A delayed call that keeps to one core."""
    import dask

    name = f"{label}-{uuid.uuid4().hex}"
    return dask.delayed(_on_one_core)(function, *arguments, dask_key_name=name)


def compute(label: str, collections: Sequence[Any], counted: Sequence[Any]) -> tuple[Any, ...]:
    """Compute collections, with a bar that advances as each task of `counted` ends."""
    with _bar(label, len(counted)) as bar:
        return _compute(collections, counted, bar)


def stream(
    label: str, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any], count: int
) -> Iterator[Any]:
    """`function(shared, item)` for each of `count` items, with only a few in memory at a time."""
    items = iter(items)
    if count == 1 and _client() is None:
        yield _on_one_core(function, shared, next(items))
        return
    import dask

    node, workers = share(shared), _local_workers()
    if (client := _client()) is not None:
        (node,) = dask.persist(node)
        workers = max(workers, sum(client.nthreads().values()))
    size = _TASKS_PER_THREAD * workers
    with _bar(label, count) as bar:
        while wave := [task(label, function, node, share(item)) for item in islice(items, size)]:
            yield from _compute(wave, wave, bar)


def _on_one_core(function: Callable[..., Any], *arguments: Any) -> Any:
    with threads.one_core():
        return function(*arguments)


def _local_workers() -> int:
    import dask

    return int(dask.config.get("num_workers", None) or threads.cores())


def _client() -> Any:
    """The `dask.distributed` client that computations would go to, if there is one."""
    if "distributed" not in sys.modules:
        return None
    import dask.base
    import distributed

    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, distributed.Client) else None


def _compute(collections: Sequence[Any], counted: Sequence[Any], bar: Any) -> tuple[Any, ...]:
    import dask
    from dask.callbacks import Callback

    if (client := _client()) is not None:
        return _compute_on_cluster(client, collections, counted, bar)
    keys = {each.key for each in counted}
    with contextlib.ExitStack() as stack:
        options = {}
        chosen = dask.config.get("scheduler", None) or "threads"
        if chosen in ("threads", "threading") and not dask.config.get("pool", None):
            pool = stack.enter_context(threads.pool(_local_workers()))
            options = {"scheduler": "threads", "pool": pool}
        stack.enter_context(Callback(posttask=lambda key, *_: bar.update(key in keys)))
        # Fusing tasks would rename those that the bar counts.
        return tuple(dask.compute(*collections, optimize_graph=False, **options))


def _compute_on_cluster(
    client: Any, collections: Sequence[Any], counted: Sequence[Any], bar: Any
) -> tuple[Any, ...]:
    import dask
    import distributed

    running = dask.persist(*collections, *counted, optimize_graph=False)
    try:
        futures = distributed.futures_of(running[len(collections) :])
        for _ in distributed.as_completed(futures, loop=client.loop):
            bar.update()
        return tuple(dask.compute(*running[: len(collections)]))
    except BaseException:
        client.cancel(distributed.futures_of(running))
        raise


def _bar(label: str, total: int) -> Any:
    """A progress bar that shows on a terminal or in a notebook, once a run has proved long."""
    with warnings.catch_warnings():
        # In a notebook without widgets, tqdm warns and then draws with text.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    seen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    return tqdm(total=total, desc=label, disable=not seen, delay=1, leave=False, bar_format=layout)
