"""Running tasks through dask: on local threads by default, or on the scheduler that is active.

Inside a task, further tasks run in that task's own thread. Waiting for them on the scheduler would
never end once every thread was waiting.
"""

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
    if threads.in_task():
        import dask

        here = {"scheduler": dask.get, "callbacks": [], "optimize_graph": False}
        return tuple(dask.compute(*collections, **here))
    with _bar(label, len(counted)) as bar:
        return _compute(collections, counted, bar)


def stream(
    label: str, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any], count: int
) -> Iterator[Any]:
    """`function(shared, item)` for each of `count` items, with only a few in memory at a time."""
    items = iter(items)
    if threads.in_task() or (count == 1 and _client() is None):
        yield from (_on_one_core(function, shared, item) for item in items)
        return
    import dask

    node, size = share(shared), _TASKS_PER_THREAD * workers()
    if _client() is not None:
        (node,) = dask.persist(node)
    with _bar(label, count) as bar:
        while wave := [task(label, function, node, share(item)) for item in islice(items, size)]:
            yield from _compute(wave, wave, bar)


def workers() -> int:
    """How many tasks can run at once."""
    client = _client()
    return max(_local_workers(), 0 if client is None else sum(client.nthreads().values()))


def _on_one_core(function: Callable[..., Any], *arguments: Any) -> Any:
    threads.checkpoint()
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
        # Callbacks that are not passed are global, and two threads would swap theirs.
        count = Callback(posttask=lambda key, *_: bar.update(key in keys))
        options: dict[str, Any] = {"callbacks": [*Callback.active, count._callback]}
        chosen = dask.config.get("scheduler", None) or "threads"
        if chosen in ("threads", "threading") and not dask.config.get("pool", None):
            pool = stack.enter_context(threads.pool(_local_workers()))
            options |= {"scheduler": "threads", "pool": pool}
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
