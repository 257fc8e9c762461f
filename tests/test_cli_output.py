"""What a run prints, and the files of --export."""

import io
import itertools
import sys
import textwrap
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import catalog, cli, notices
from geoxr.analysis.options import SKIPPABLE
from geoxr.broadcast.labels import slices
from geoxr.cli import progress
from geoxr.cli.terminal import Terminal
from geoxr.core.model import compiled  # noqa: F401 (starts the watch on compilation)
from geoxr.core.runtime import compilation
from geoxr.report.findings import Findings, findings

pytestmark = pytest.mark.usefixtures("blank_pictures")

PLAIN = notices.Wording(audience="command", register="plain")
FIT, MAP = catalog.STEPS["fit"].waiting, catalog.STEPS["predict"].waiting
FIELD = ["analyze", "field.csv", "--formula", "log(zinc) ~ 1", "--crs", "EPSG:28992"]


def run(*words, steps=(), status=0):
    skip = ["--skip", ",".join(step for step in SKIPPABLE if step not in steps)]
    result = CliRunner().invoke(cli.main, [*words, *skip], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def warning(text):
    return notices.verbatim(text, "warning")


def height(text):
    return sum(len(textwrap.wrap(line, 100)) or 1 for line in text.splitlines())


def written():
    return sorted(path.name for path in Path("geoxr-results").glob("[!.]*"))


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = geoxr.datasets.load("meuse").to_dataframe()[["x", "y", "zinc", "dist"]].head(50)
    frame.to_csv("field.csv")
    return frame


@pytest.mark.slow
def test_a_run_prints_its_findings_and_files_and_verbose_adds_the_tables():
    steps = ["describe", "cross_validate", "predict"]
    brief, full = (run(*FIELD, "--spacing=100", *more, steps=steps) for more in ([], ["--verbose"]))
    ds = geoxr.open_campaign("geoxr-results/results.nc")
    for result, sentence in itertools.product([brief, full], findings(ds).sentences):
        assert PLAIN.text(sentence) in " ".join(result.stdout.split())
        assert f"Wrote {Path('geoxr-results/map.png')}\n" in result.stdout
    assert "Findings for log(zinc) ~ 1, from 50 sites" in brief.stdout
    assert "Descriptive statistics" not in brief.output
    assert ds.spatlm.summary() in full.stdout


def test_many_warnings_stay_within_45_lines_and_verbose_gives_each(frame):
    codes = {f"c{at}": frame.dist.mask(frame.index == 3, -9999) for at in range(60)}
    frame.assign(**codes).to_csv("field.csv")
    brief = run(*FIELD)
    assert 40 < height(brief.output) <= 45
    shown = brief.stderr.count("holds -9999")
    left = int(brief.stdout.split()[-3])
    assert shown + left >= 60 == run(*FIELD, "--verbose").stderr.count("holds -9999")


@pytest.mark.parametrize("words", [10, 60, 900])
def test_findings_of_any_length_stay_within_45_lines(monkeypatch, capsys, words):
    screen, text = Terminal(), "word " * words
    screen.brief = True
    monkeypatch.setattr(progress.Progress, "lines", 9)
    for at in range(20):
        screen.say(warning(f"{at} {text}"))
    topics = {warning(str(at)): [warning(f"{at} {text}")] for at in range(6)}
    found = Findings(topics, [warning("Grave."), warning(text)])
    screen.conclude(warning("Findings"), found, [warning("Wrote a file")] * 10)
    out, err = capsys.readouterr()
    assert height(out + err) <= 45 - 9
    assert "Warning: Grave." in err
    assert out.count("Wrote a file") == 10


def test_a_warning_is_said_once_and_a_held_one_comes_before_an_error(capsys):
    screen = Terminal()
    screen.brief = True
    for holding in (False, False, True, True):
        screen.holding = holding
        screen.say(warning(str(holding)))
    assert capsys.readouterr().err == "Warning: False\n"
    screen.release()
    assert capsys.readouterr().err == "Warning: True\n"


def test_a_held_warning_is_forgotten_by_its_value_and_not_by_its_words(capsys):
    screen, known, year = Terminal(), warning("Few sites."), warning("year 1999")
    screen.brief = screen.holding = True
    quoting = [slices.for_labels(year, known), slices.failed("fit", year, known)]
    for notice in (known, *quoting, warning("Few sites. And more.")):
        screen.say(notice)
    screen.forget([known])
    screen.release()
    assert capsys.readouterr().err == "Warning: Few sites. And more.\n"


def test_a_log_hears_of_long_steps_on_a_few_lines(monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with (shown := progress.Progress()).of(MAP):
        shown.begin(FIT)
        assert not shown.lines
        now[0] = 5
        while not shown.lines:
            time.sleep(0.01)
        for step in catalog.STEPS.values():
            shown.begin(step.waiting)
            now[0] += 1000
            shown._show()
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == f"{FIT}..."
    assert len(lines) == shown.lines == 8


def test_a_terminal_gets_one_line_that_is_wiped(monkeypatch):
    class Window(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", window := Window())
    with (shown := progress.Progress()).of(MAP):
        assert f"{MAP}... 0 s" in window.getvalue()
    assert "\n" not in window.getvalue()
    assert not window.getvalue().split("\r")[-2].strip()
    assert shown.lines == 0


def test_a_compilation_is_announced(capsys):
    def identity(value):
        raise NotImplementedError

    @numba.extending.overload(identity)
    def while_compiling(value):
        shown.begin(FIT)
        return lambda value: value

    with (shown := progress.Progress()).of(FIT):
        assert numba.njit(lambda value: identity(value))(1) == 1
    assert capsys.readouterr().err.count("Compiling") == 1
    assert not compilation.underway()


@pytest.mark.slow
def test_export_writes_the_gis_files_in_own_units():
    options = ["--export", "--spacing=100", "--threshold=500", "--average=zones", "--classes=3"]
    result = run(*FIELD, *options, steps=["predict", "zones", "exceedance", "average"])
    exports = ["averages.gpkg", "exceedance.tif", "map.tif", "sites.csv", "uncertainty.tif"]
    assert written() == sorted([*exports, "zones.gpkg", "map.png", "results.nc"])
    assert result.stdout.count("Wrote ") == 8
    ds = xr.load_dataset("geoxr-results/results.nc")
    with rasterio.open("geoxr-results/map.tif") as raster:
        assert raster.crs.to_epsg() == 28992
        np.testing.assert_array_equal(raster.read(1), ds.pred_response_mean.sortby("grid_y", False))
    assert pyogrio.read_info("geoxr-results/zones.gpkg")["features"] == 3
    run(*FIELD)
    assert written() == ["results.nc"]


@pytest.mark.slow
def test_export_keeps_every_year(frame):
    years = [frame.assign(year=2000 + at, zinc=frame.zinc * (1 + at)) for at in range(2)]
    pd.concat(years).to_csv("field.csv")
    run(*FIELD, "--export", "--by=year", "--spacing=100", steps=["predict", "zones"])
    assert {"map.tif", "sites.csv", "uncertainty.tif", "zones.gpkg"} < set(written())
    with rasterio.open("geoxr-results/map.tif") as raster:
        np.testing.assert_allclose(raster.read(2), 2 * raster.read(1), rtol=1e-4)


def test_export_gives_a_table_for_points():
    run(*FIELD, "--export", "--at=field.csv", steps=["predict"])
    assert written() == ["map.png", "places.csv", "results.nc", "sites.csv"]
    assert pd.read_csv("geoxr-results/places.csv").pred_response_mean.count() == 50


def test_export_is_refused_before_the_wait(monkeypatch):
    Path("field.csv").rename("sites.csv")
    words = ["analyze", "sites.csv", *FIELD[2:], "--export"]
    assert "replace the input" in run(*words, "--out=.", status=1).stderr
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert '"rasterio>=' in run(*words, status=1).stderr
    assert [path.name for path in Path().iterdir()] == ["sites.csv"]
