"""An installed geoxr has its schemas, templates and data inside."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
DEMO = ["demo", "--out", "out", "--covariance", "exponential"]
# These steps read no file of the package that the others do not, and the command's tests run them.
SKIPPED = "bootstrap,influence,intervals,cross_validate,variogram,lr_test"
MARKERS = {"geoxr/py.typed", "schemas/v3/blups.json"}


def install(source, folder):
    """Install under `folder`, and give the place and a way to run commands on it alone."""
    site, work = folder / "site", folder / "work"
    subprocess.run(
        [*PIP, "install", *OFFLINE, "--no-compile", "--target", site, source], check=True
    )
    work.mkdir()
    env = os.environ | {"PYTHONPATH": str(site), "OPENBLAS_NUM_THREADS": "1"}
    return site, partial(subprocess.check_output, cwd=work, env=env, text=True)


def missing(names, site):
    """Those of the project's files that are not installed. The schemas go inside the package."""
    return [name for name in names if not (site / "geoxr" / name.removeprefix("geoxr/")).is_file()]


def test_the_demo_runs_from_a_wheel_in_another_folder(tmp_path):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
    site, run = install(next(tmp_path.glob("*.whl")), tmp_path)
    code = (
        "import geoxr.cli, xarray as xr; geoxr.cli.main(standalone_mode=False); "
        "xr.open_dataset('out/results.nc').spatlm.validate(); print(geoxr.__file__)"
    )
    printed = run([sys.executable, "-c", code, *DEMO, "--skip", SKIPPED])
    assert Path(printed.splitlines()[-1]).parent == site / "geoxr"
    assert (site / "bin" / "geoxr").is_file()
    assert not missing(MARKERS, site)
    assert {path.name for path in (tmp_path / "work/out").iterdir()} >= {"map.png", "report.html"}


def test_the_repository_installs_every_file_and_the_command(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    site, run = install(f"git+{ROOT.as_uri()}", tmp_path)
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", "geoxr", "schemas"]
    committed = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    assert set(committed) >= MARKERS
    assert not missing(committed, site)
    # The wheel's test runs the demo, from the same files.
    assert "analyze" in run([site / "bin" / "geoxr", "--help"])
