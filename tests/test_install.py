"""An installed geoxr has its schemas, templates and data inside."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]


def wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def repository(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, repository])
def test_the_demo_runs_from_another_folder(source, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, source(tmp_path)], check=True)
    work.mkdir()
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}, "check": True}
    arguments = ["demo", "--out", "out", "--replicates", "10", "--covariance", "exponential"]
    subprocess.run([site / "bin" / "geoxr", *arguments], **options)
    code = (
        "import geoxr, xarray as xr; print(geoxr.__file__); "
        "xr.open_dataset('out/results.nc').spatlm.predict(spacing=2).spatlm.validate()"
    )
    home = subprocess.run(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, text=True, **options
    )
    assert Path(home.stdout.strip()).parent == site / "geoxr"
    assert (site / "geoxr" / "py.typed").exists()
    assert (site / "geoxr" / "schemas" / "v3" / "blups.json").exists()
    assert {path.name for path in (work / "out").iterdir()} >= {"map.png", "report.html"}
