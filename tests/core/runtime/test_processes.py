"""Long tasks on worker processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import pytest

import geoxr
from geoxr.core.runtime import parallel

pytestmark = pytest.mark.slow

# It has no main guard.
SCRIPT = """
import os, signal, time, dask
signal.signal(signal.SIGINT, signal.default_int_handler)
from geoxr.core.runtime import parallel
print("started", flush=True)
def work(shared, item):
    print(os.getpid(), flush=True)
    time.sleep(600)
with dask.config.set(num_workers=2):
    parallel.spread("test", work, None, range(6))
"""


def test_threads_finish_what_a_dead_worker_left():
    def work(parent, item):
        if item == 5 and os.getpid() != parent:
            os._exit(1)
        return item, os.getpid() == parent

    with dask.config.set(num_workers=2):
        items, here = zip(*parallel.spread("test", work, os.getpid(), range(6)), strict=True)
    assert items == tuple(range(6))
    assert here[5]
    assert not all(here)


def test_a_thread_limits_blas_after_the_main_thread_has():
    code = """
import threading, threadpoolctl
from geoxr.core.runtime import threads
def count():
    with threads.serial_blas():
        print(max(each["num_threads"] for each in threadpoolctl.threadpool_info()))
count()
threading.Thread(target=count).start()
"""
    env = os.environ | {
        "OPENBLAS_NUM_THREADS": "2",
        "PYTHONPATH": str(Path(geoxr.__file__).parents[1]),
    }
    assert subprocess.check_output([sys.executable, "-c", code], env=env).split() == [b"1", b"1"]


def test_a_chosen_scheduler_is_respected():
    with dask.config.set(num_workers=2, scheduler="threads"):
        assert set(parallel.spread("test", lambda *_: os.getpid(), None, range(6))) == {os.getpid()}


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_ends_an_unguarded_script_and_its_workers(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    env = os.environ | {"PYTHONPATH": str(Path(geoxr.__file__).parents[1])}
    with subprocess.Popen(
        [sys.executable, script], env=env, start_new_session=True, **settings
    ) as process:
        first, *workers = (process.stdout.readline().strip() for _ in range(3))
        os.killpg(process.pid, signal.SIGINT)
        rest, errors = process.communicate(timeout=60)
    assert (first, rest, errors.count("KeyboardInterrupt")) == ("started", "", 1)
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(int(worker), 0)
