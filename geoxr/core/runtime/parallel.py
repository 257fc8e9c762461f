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

from geoxr.core.runtime import processes, threads

_TASKS_PER_THREAD = 6
# A worker process takes about as long to start as two small fields take to analyze. With fewer
# tasks than this, threads are done sooner, though they take turns at Python.
_WORTH_PROCESSES = 5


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


def spread(
    label: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> list[Any]:
    """`function(shared, item)` for each item, as long tasks that spend their time in Python.

    Threads would not overlap them, so they go to worker processes, unless the user chose where
    dask runs. Whatever those could not finish, as for want of memory, runs on threads.
    """
    import dask
    from dask.callbacks import Callback

    count = min(_local_workers(), len(items) // 2)
    chosen = dask.config.get("scheduler", None) or dask.config.get("pool", None) or _client()
    done: dict[int, Any] = {}
    if len(items) >= _WORTH_PROCESSES and count > 1 and not (chosen or threads.in_task()):
        tasks = [task(label, function, share(shared), share(item)) for item in items]
        places = {each.key: at for at, each in enumerate(tasks)}
        with _bar(label, len(items)) as bar, processes.pool(count) as pool:

            def keep(key: Any, result: Any, *_: Any) -> None:
                if key in places:
                    done[places[key]] = result
                    bar.update()

            callbacks = [*Callback.active, Callback(posttask=keep)._callback]
            if pool is not None:
                dask.compute(*tasks, scheduler=pool, callbacks=callbacks, optimize_graph=False)
    if left := [at for at in range(len(items)) if at not in done]:
        results = stream(label, function, shared, (items[at] for at in left), len(left))
        done.update(zip(left, results, strict=True))
    return [done[at] for at in range(len(items))]


def on_cluster() -> bool:
    """Whether tasks would go to workers that may lack this machine's files."""
    return _client() is not None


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
