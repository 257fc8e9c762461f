"""Cleaning a yield log, beside opening it."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj

from tests.benchmarks.common import in_new_process, within
from tests.harvests import CRS, harvest

# A small log goes first, so that neither side pays for imports. The peak is the whole process's.
_RUN = """
import json, time, geoxr
geoxr.datasets.load("harvest").spatlm.clean()
times = [time.{clock}()]
ds = geoxr.open_campaign({path!r})
times.append(time.{clock}())
ds = ds.spatlm.clean()
times.append(time.{clock}())
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
found = [float(ds[name]) for name in ("clean_delay", "clean_mass")]
print(json.dumps([times[1] - times[0], times[2] - times[1], int(peak) / 2**20, *found]))
"""


def logs(clock="perf_counter"):
    per_row = {}
    for rows, passes, length in [(10**4, 35, 410), (10**5, 110, 1405), (10**6, 350, 4523)]:
        with tempfile.TemporaryDirectory() as folder:
            tonnes = _write(path := Path(folder, "log.txt"), passes, length)
            printed = in_new_process(_RUN.format(clock=clock, path=str(path)))
        opening, cleaning, peak, delay, mass = json.loads(printed)
        np.testing.assert_allclose(delay, 12, atol=2)
        np.testing.assert_allclose(mass, tonnes, rtol=0.02)
        per_row[rows] = cleaning / rows
        yield within(f"Cleaning a log of {rows:,} rows", cleaning, "opening it", opening, 20)
    growth = per_row[10**6] / per_row[10**5]
    result = f"{growth:.3g} times that of 100,000"
    yield "Its time for each row", "", "", result, "at most 1.5", growth <= 1.5
    yield "Its peak memory, with opening", "", "", f"{peak:.2f} GiB", "at most 1 GiB", peak <= 1


def _write(path, passes, length):
    """A simulated harvest as AgLeader's text. Returns its true tonnes."""
    field = harvest(passes=passes, length=length)
    log = field.log
    degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(log.x, log.y)
    columns = [
        *np.round(degrees, 7),
        (log["flow (kg/s)"] / 0.45359237).round(2),
        log["time (s)"] + 1_700_000_000,
        1,
        (log["distance (m)"] / 0.0254).round(1),
        236.2,
        log["moisture (%)"].round(1),
        32 + log["header"],
        (log["header"].diff() == 1).cumsum() + 1,
        *(2007713498, "F0:1", "L0:1", "CORN"),
    ]
    pd.DataFrame(dict(enumerate(columns))).to_csv(path, header=False, index=False)
    return field.tonnes
