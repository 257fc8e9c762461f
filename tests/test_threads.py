"""The first calls of a process import libraries, and may come from several threads at once."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

# The pause holds formulaic half imported, until the other thread has come to it.
CODE = """
import sys, threading, time
from concurrent.futures import ThreadPoolExecutor
import geoxr

class Slow:
    def find_spec(self, name, path, target=None):
        if name == "formulaic.formula":
            importing.set()
            time.sleep(0.5)

def second():
    importing.wait(20)
    return meuse.spatlm.fit(sys.argv[2])

importing, meuse = threading.Event(), geoxr.datasets.load("meuse")
sys.meta_path.insert(0, Slow())
with ThreadPoolExecutor(2) as pool:
    fits = pool.submit(lambda: meuse.spatlm.fit(sys.argv[1])), pool.submit(second)
    print(*(fit.result().sizes["parameter"] for fit in fits))
"""


def test_the_first_two_fits_may_come_from_two_threads():
    command = [sys.executable, "-c", CODE, "zinc ~ dist", "zinc ~ poly(dist, 2)"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert run.stdout.split() == ["5", "6"], run.stderr
