"""A yield log from the command and from `geoxr.analyze`."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import geoxr
from geoxr import cli
from geoxr.analysis.options import SKIPPABLE
from geoxr.results import record
from tests.harvests import CRS, harvest
from tests.said import refused, warned, worded

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_pictures")]


@pytest.fixture
def field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = harvest(passes=4, length=60)
    field.log.to_csv("log.csv", index=False)
    return field


def run(command, status=0):
    """The figures of what the command says, by code, and its text."""
    with worded() as said:
        words = [*shlex.split(command), "--crs", CRS]
        result = CliRunner().invoke(cli.main, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return said, result.output


def only(*steps):
    return ",".join(step for step in SKIPPABLE if step not in steps)


def test_clean_writes_every_reading_and_spares_a_file_of_the_users(field):
    said, _ = run("clean log.csv --delay 12 --filters outlier=off --units kg/ha")
    assert said["harvest.total"]["mass"][0] == pytest.approx(1000 * field.tonnes, rel=0.02)
    written = geoxr.open_campaign("log-clean.csv", crs=CRS)
    yields = written["clean_yield (kg_ha)"]
    np.testing.assert_array_equal(yields.isnull(), written.clean_reason != "")
    assert written.sizes["site"] == len(field.log)
    assert said["harvest.removals"]["count"] == yields.isnull().sum()
    ds = geoxr.analyze("log-clean.csv", crs=CRS, skip=only())
    assert (record.present(ds), ds.fit_used.sum()) == (["fit"], yields.count())
    run("clean log.csv")
    Path("log-clean.csv").write_text("mine")
    assert "harvest.default_exists" in run("clean log.csv", 1)[0]


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_the_readings_go_to_a_gis(field, suffix):
    pytest.importorskip("pyogrio")
    ds = field.campaign().spatlm.clean()
    back = geoxr.open_campaign(ds.spatlm.export(f"points.{suffix}", "clean"), crs=CRS)
    np.testing.assert_allclose(back.x, ds.x, atol=0.01, rtol=0)
    np.testing.assert_allclose(back["yield" if suffix == "shp" else "clean_yield"], ds.clean_yield)


def test_a_log_without_a_formula_is_cleaned_and_mapped(field):
    assert "geoxr analyze log.csv --crs EPSG:32615 --clean" in run("inspect log.csv")[1]
    said, _ = run(f"analyze log.csv --spacing 6 --skip {only('clean', 'predict', 'report')}")
    assert {"harvest.total", "harvest.delay", "harvest.removals", "harvest.plot"} <= said.keys()
    ds = geoxr.open_campaign("geoxr-results/results.nc")
    options = record.require(ds, "fit")["options"]
    assert (options["formula"], options["along"]) == ("clean_yield ~ 1", "clean_pass")
    assert record.require(ds, "predict")["options"]["boundary"]


def test_inspect_asks_for_what_cleaning_needs(field):
    field.log.drop(columns="crop").to_csv("log.csv", index=False)
    said, text = run("inspect log.csv")
    assert said["harvest.log_needs"]["cause"].code == "clean.moisture_needs_crop"
    assert "--formula" not in text


def test_a_formula_is_fitted_where_cleaning_kept_the_readings(field):
    log = field.campaign()
    with warned("harvest.raw_response"):
        ds = geoxr.analyze(log, "moisture ~ 1", clean=True, exclude=[20], skip=only("clean"))
    np.testing.assert_array_equal(ds.fit_used, ds.clean_yield.notnull() & (ds.site != 20))
    # A log that is already cleaned keeps its own options.
    ds = geoxr.analyze(log.spatlm.clean(delay=9), "clean_yield ~ x", skip=only("clean"))
    assert (record.present(ds), ds.clean_delay) == (["clean", "fit"], 9)
    with refused("harvest.option_without_clean", option="crop"):
        geoxr.analyze(log, "moisture ~ 1", crop="maize")
