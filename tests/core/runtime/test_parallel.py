"""Replicates and prediction blocks on a real cluster, and what a user sees of a long run."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from geoxr.core.runtime import parallel, threads
from tests.fields import every_step, simulate, with_blups

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("threaded")]


@pytest.fixture(scope="module")
def fitted():
    return simulate(50, seed=4).spatlm.fit()


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as started:
        yield started


def tasks_run(cluster, label):
    prefix = cluster.scheduler.task_prefixes.get(label)
    return 0 if prefix is None else prefix.state_counts["memory"]


def test_an_active_client_gives_the_same_results(fitted, cluster):
    def steps():
        return fitted.spatlm.bootstrap(150, seed=1).spatlm.deletion().spatlm.predict(spacing=10)

    local = steps()
    with Client(cluster, set_as_default=False) as client, dask.config.set(scheduler=client):
        remote = steps()
    assert {"replicates", "deletions", "kriging"} <= set(cluster.scheduler.task_prefixes)
    xr.testing.assert_identical(remote, local)


def test_lazy_replicates_stream_from_a_cluster(fitted, cluster, tmp_path):
    with Client(cluster):
        fitted.spatlm.bootstrap(20, seed=1, compute=False).to_netcdf(tmp_path / "boot.nc")
    stored = xr.load_dataset(tmp_path / "boot.nc")
    xr.testing.assert_equal(stored, fitted.spatlm.bootstrap(20, seed=1))


def steps(seed):
    # This grid takes several blocks.
    return every_step(simulate(24, seed)).spatlm.predict(spacing=10)


def season(seed, ds=None):
    ds = steps(seed) if ds is None else ds.copy()
    ds["block_effect"] = with_blups(simulate(24, seed)).blup_estimate
    return ds.spatlm.bootstrap(3, seed=1, compute=False).compute()


@pytest.fixture(scope="module")
def alone():
    return steps(2)


@pytest.fixture(scope="module")
def second(alone):
    """The season that is compared. The first runs beside it, to fill the other thread."""
    return season(2, alone)


def test_every_step_runs_in_tasks_that_fill_a_workers_threads(second):
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, **settings) as client:
        assert client.submit(threads.in_task).result(timeout=100)
        assert not threads.in_task()
        nested = [future.result(timeout=100) for future in client.map(season, [1, 2])]
        xr.testing.assert_identical(nested[1], second)
        assert "kriging" not in client.cluster.scheduler.task_prefixes


def test_every_step_runs_in_tasks_that_fill_a_local_pool(alone):
    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        assert dask.delayed(threads.in_task)().compute()
        nested = dask.compute(*(dask.delayed(steps)(seed) for seed in (1, 2)))
    xr.testing.assert_identical(nested[1], alone)


def test_every_step_runs_in_geoxrs_own_tasks(second):
    tasks = [parallel.task("season", season, 2)]
    with dask.config.set(num_workers=1):
        (nested,) = parallel.compute("seasons", tasks, tasks)
    xr.testing.assert_identical(nested, second)


def test_runs_in_several_threads_leave_no_callback_behind():
    def run(seconds):
        tasks = [parallel.task("wait", time.sleep, seconds)]
        return parallel.compute("waiting", tasks, tasks)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, [0.04, 0.01, 0.03, 0.02] * 4)) == [(None,)] * 16
    assert not Callback.active


def test_a_worker_killed_mid_run_changes_nothing(fitted, cluster):
    before, done_at_kill = tasks_run(cluster, "replicates"), []

    def kill():
        while running.is_set() and tasks_run(cluster, "replicates") < before + 2:
            time.sleep(0.005)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        done_at_kill.append(tasks_run(cluster, "replicates") - before)

    running, killer = threading.Event(), threading.Thread(target=kill)
    running.set()
    with Client(cluster):
        killer.start()
        try:
            remote = fitted.spatlm.bootstrap(640, seed=2, chunks=32)
        finally:
            running.clear()
            killer.join()
    assert 2 <= done_at_kill[0] < 40
    xr.testing.assert_identical(remote, fitted.spatlm.bootstrap(640, seed=2, chunks=32))


def test_shared_arrays_are_in_the_graph_once(fitted):
    graph = dict(
        fitted.spatlm.bootstrap(500, seed=1, compute=False, chunks=10).boot_loglik.data.dask
    )
    assert sum(str(key).startswith("shared-") for key in graph) == 1
    assert sum(str(key).startswith("replicates-") for key in graph) == 100


def test_tasks_have_one_blas_thread_and_the_setting_is_restored():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    tasks = [parallel.task("count", counts) for _ in range(4)]
    with threadpool_limits(2):
        before = counts()
        assert {count for each in parallel.compute("count", tasks, tasks) for count in each} == {1}
        assert counts() == before


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_run_draws_a_bar_on_a_terminal_only(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    tasks = [parallel.task("wait", time.sleep, 0.3) for _ in range(4)]
    with dask.config.set(num_workers=1):
        parallel.compute("waiting", tasks, tasks)
    assert ("waiting" in sys.stderr.getvalue()) == terminal


def test_ctrl_c_stops_a_run_that_would_take_hours():
    code = """
import signal
from dask.callbacks import Callback
from tests.fields import ROBUST, simulate
signal.signal(signal.SIGINT, signal.default_int_handler)
fitted = simulate(50).spatlm.fit(**ROBUST, df=4)
with Callback(pretask=lambda key, *_: "replicates" in str(key) and print("running", flush=True)):
    fitted.spatlm.bootstrap(20_000, chunks=10_000)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[2], **pipes
    ) as run:
        try:
            assert run.stdout.readline() == "running\n"
            time.sleep(0.5)
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=120)[1]
        finally:
            run.kill()
