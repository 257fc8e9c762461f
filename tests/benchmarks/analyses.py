"""Whole analyses by the command, and single steps: alone, and beside a released commit."""

import contextlib
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from tests import many_fields
from tests.benchmarks.common import (
    COMMIT,
    RELEASE,
    ROOT,
    SOJA,
    alone,
    external,
    in_new_process,
    in_turn,
    seconds,
    timed,
    within,
)

# Each side is a process that takes geoxr from its working folder, and runs the lines it is sent.
_SERVER = """
import sys, warnings
import numpy as np, xarray as xr, geoxr
warnings.simplefilter("ignore")
soja = geoxr.open_campaign({soja!r}).assign_attrs(formula={formula!r})
pampas = geoxr.open_campaign({pampas!r}).assign_attrs(formula="Tg ~ CE30 + Elev")
fitted = soja.spatlm.fit()
table = soja.to_dataframe()
grid = xr.Dataset(
    {{name: (("y", "x"), np.resize(table[name], (500, 500))) for name in ["P", "PH", "K", "MO"]}},
    {{axis: np.linspace(table[axis].min(), table[axis].max(), 500) for axis in "xy"}},
)
for line in sys.stdin:
    print(float(eval(line)), flush=True)
"""
_SMALL_FIT = ("Exact ML, soja98", "soja.spatlm.fit().fit_loglik", 101)
_STEPS = [
    ("Vecchia ML, `pampas_wheat.csv`", "pampas.spatlm.fit().fit_loglik", 7),
    ("A map of 250,000 cells", "fitted.spatlm.predict(grid).pred_sd.values.mean()", 15),
]
_FIELDS = {
    "lasrosas.txt": ["--formula", "yield ~ nitro + C(year) + topo"],
    "gartner.txt": ["--formula", "mass ~ elev"],
    "pampas_wheat.csv": ["--formula", "Tg ~ CE30 + CE90 + Elev + Pe"],
    "barley.csv": ["--formula", "Yield ~ 1"],
}
# Timings in turn still differ by about a tenth, so a tighter bound would be missed by chance.
_SLOWER = 1.1


def commands():
    for work, (time,) in _commands([ROOT]):
        yield alone(work, time)
    time = _command([*_analyze("barley.csv"), "--robust"], ROOT)
    yield "The same with `--robust`", seconds(time), "", "", "below 120 s", time < 120
    for work, (time,) in _steps([ROOT], _STEPS):
        yield alone(work, time)


def wait():
    """Each command beside the import of the libraries that it cannot do without."""
    runs = {
        "`geoxr analyze soja98.csv`": ["analyze", str(external("soja98.csv")), "--formula", SOJA],
        "`geoxr demo cook`": ["demo", "cook"],
        "`geoxr analyze gartner.txt`": _analyze("gartner.txt"),
        "`geoxr analyze sample2.txt`": ["analyze", str(external("harvest/sample2.txt"))],
    }
    imports = partial(in_new_process, "import xarray, netCDF4, scipy.linalg, matplotlib.pyplot")
    for (work, arguments), target in zip(runs.items(), (5, 7, 7, 14), strict=True):
        # The first run compiles whatever this one needs.
        (unit, _), (time, _) = in_turn([imports, partial(_command, arguments, ROOT)], 1)
        yield within(work, time, "the imports", unit, target)


def fields():
    table = many_fields.samples(many_fields.polygons(dict.fromkeys(range(1, 21), 40)), 60)
    with tempfile.TemporaryDirectory() as folder:
        one, farm = Path(folder, "one.csv"), Path(folder, "farm.csv")
        table.query("field == 1").to_csv(one, index=False)
        table.to_csv(farm, index=False)
        options = ["--crs", many_fields.CRS, "--formula", "P ~ 1", "--seed", "1"]
        single = np.median([_command(["analyze", str(one), *options], ROOT) for _ in range(3)])
        time = _command(["analyze", str(farm), "--each", "field", *options], ROOT)
    yield within("Twenty fields of 60 samples with `--each`", time, "one field", single, 8)


def beside_release():
    if not RELEASE.is_dir():
        sys.exit("This benchmark needs a released commit. Run it by `make bench ONLY=release`.")
    roots = [ROOT, RELEASE]
    for part in (_steps(roots, [_SMALL_FIT, *_STEPS]), _commands(roots)):
        for work, (ours, theirs) in part:
            yield within(work, ours, f"commit {COMMIT}", theirs, _SLOWER)


def _steps(roots, steps):
    """Each step's time with the geoxr of each root, whose answers must agree."""
    paths = {"soja": str(external("soja98.csv")), "pampas": str(external("pampas_wheat.csv"))}
    command = [sys.executable, "-c", _SERVER.format(formula=SOJA, **paths)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        sides = [
            stack.enter_context(subprocess.Popen(command, cwd=root, **pipes)) for root in roots
        ]
        for work, line, repeats in steps:
            calls = [partial(_ask, side, line) for side in sides]
            times, answers = zip(*in_turn(calls, repeats), strict=True)
            np.testing.assert_allclose(answers, answers[0], rtol=1e-6)
            yield work, times


def _ask(process, line):
    print(line, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def _commands(roots):
    """Each command's time with the geoxr of each root."""
    runs = {"`geoxr demo`": ["demo"]} | {f"`geoxr analyze {n}`": _analyze(n) for n in _FIELDS}
    for root in roots:
        # Compiling is paid once on a machine, so no side is charged for it.
        _command(["demo", "meuse", "--neighbors", "10", "--replicates", "2"], root)
    for work, arguments in runs.items():
        yield (
            work,
            np.median([[_command(arguments, root) for root in roots] for _ in range(3)], axis=0),
        )


def _analyze(name):
    return ["analyze", str(external(name)), *_FIELDS[name]]


def _command(arguments, root):
    """The time of a run in a new process, which takes geoxr from its working folder."""
    with tempfile.TemporaryDirectory() as folder:
        code = f"from geoxr.cli import main; main({[*arguments, '--out', folder]!r})"
        return timed(partial(in_new_process, code, root))[0]
