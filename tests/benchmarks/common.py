"""Timing, table rows, and the fields that the benchmarks share.

A row has the table's four cells, then its bound in words and whether it keeps to that.
"""

import os
import statistics
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import geoxr

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
# `make bench` names a released commit, and unpacks it here.
COMMIT = os.environ.get("GEOXR_RELEASE")
RELEASE = ROOT / ".venv" / f"release-{COMMIT}"
SOJA = "PROD ~ P + PH + K + MO"


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def warm(call, repeats=3):
    """The median time of some calls after a first one, and the result."""
    result = call()
    return statistics.median(timed(call)[0] for _ in range(repeats)), result


def in_turn(calls, repeats):
    """`warm` for several calls. They take turns, so that the machine's drift hits all."""
    results = [call() for call in calls]
    rounds = [[timed(call)[0] for call in calls] for _ in range(repeats)]
    return list(zip(map(statistics.median, zip(*rounds, strict=True)), results, strict=True))


def peak_memory(call):
    """The most memory that a call allocates, in bytes, and its result."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result


def in_new_process(code, cwd=ROOT, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=cwd, check=True, capture_output=True, text=True, **options
    ).stdout


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.0f} ms"


def faster(work, ours, peer, theirs, target):
    ratio = theirs / ours
    result = f"{ratio:.3g} times as fast"
    return (
        work,
        seconds(ours),
        f"{peer}, {seconds(theirs)}",
        result,
        f"at least {target}",
        ratio >= target,
    )


def within(work, ours, base, theirs, target):
    ratio = ours / theirs
    result = f"{ratio:.3g} times as long"
    return (
        work,
        seconds(ours),
        f"{base}, {seconds(theirs)}",
        result,
        f"at most {target}",
        ratio <= target,
    )


def alone(work, time):
    return work, seconds(time), "", "", "", True


def external(name):
    path = SHARED / "data" / "external" / name
    if not path.exists():
        sys.exit(f"This benchmark needs {path}, which cannot be distributed with geoxr.")
    return path


def soja():
    return geoxr.open_campaign(external("soja98.csv")).assign_attrs(formula=SOJA)


def simulated(n, seed=1, nugget=0.3):
    """An exponential field on 1 km², with a partial sill of 0.7 and a range of 100 m."""
    generator = np.random.default_rng(seed)
    points = 1000 * generator.random((n, 2))
    a, b = generator.normal(size=(2, n))
    signal = np.zeros(n)
    # A sum of waves whose frequencies follow the exponential model's spectrum.
    waves = 2000
    for _ in range(waves // 10):
        frequency = generator.normal(size=(2, 10)) / np.abs(generator.normal(size=10)) / 100
        phase = (points @ frequency + generator.uniform(0, 2 * np.pi, 10)).astype(np.float32)
        signal += np.cos(phase).sum(axis=1)
    z = 2 + 0.5 * a - 0.3 * b + signal * np.sqrt(1.4 / waves) + generator.normal(0, nugget**0.5, n)
    ds = geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "a": a, "b": b, "z": z})
    return ds.assign_attrs(formula="z ~ a + b")


def gpboost_fit(ds, response=None, **options):
    """GPBoost's fit of the Dataset's formula: the log-likelihood and the covariance."""
    import gpboost

    left, right = (side.strip() for side in ds.attrs["formula"].split("~"))
    design = np.column_stack(
        [np.ones(ds.sizes["site"]), *(ds[name] for name in right.split(" + "))]
    )
    model = gpboost.GPModel(
        gp_coords=np.column_stack([ds.x, ds.y]), **{"cov_function": "exponential"} | options
    )
    model.fit(y=ds[left].values if response is None else response, X=design)
    return -model.get_current_neg_log_likelihood(), np.asarray(model.get_cov_pars())[0]
