"""What the first release could do, beside that release."""

import contextlib
import subprocess
import sys
from functools import partial

from tests.benchmarks.common import RELEASE, ROOT, SOJA, external, in_turn, within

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
_WORK = [
    ("Exact ML, soja98", "soja.spatlm.fit().fit_loglik", 101, 1),
    ("Vecchia ML, `pampas_wheat.csv`", "pampas.spatlm.fit().fit_loglik", 7, 1),
    ("A map of 250,000 cells", "fitted.spatlm.predict(grid).pred_sd.values.mean()", 15, 1.1),
]


def steps():
    paths = {"soja": str(external("soja98.csv")), "pampas": str(external("pampas_wheat.csv"))}
    command = [sys.executable, "-c", _SERVER.format(formula=SOJA, **paths)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        sides = [
            stack.enter_context(subprocess.Popen(command, cwd=root, **pipes))
            for root in (ROOT, RELEASE)
        ]
        for work, line, repeats, target in _WORK:
            calls = [partial(_ask, side, line) for side in sides]
            (ours, found), (theirs, before) = in_turn(calls, repeats)
            assert abs(found / before - 1) < 1e-6, (found, before)
            yield within(work, ours, "the first release", theirs, target)


def _ask(process, line):
    print(line, file=process.stdin, flush=True)
    return float(process.stdout.readline())
