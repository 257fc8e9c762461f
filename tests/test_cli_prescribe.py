"""`--prescribe`, in an analysis and from its archive."""

import zipfile
from pathlib import Path
from unittest import mock

import geopandas
import pytest
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr.analysis.options import SKIPPABLE
from geoxr.analysis.run import demonstration
from geoxr.cli import main
from tests.prescriptions import mapped, soil
from tests.said import refused, worded

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rules.toml").write_text('[lime]\nrate = "V / CTC"\nunits = "t/ha"\nstep = 1\n')


def run(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def test_an_archive_is_prescribed_without_another_fit():
    mapped().spatlm.export("soil.nc")
    expected = mapped().spatlm.prescribe("rules.toml", width=80)
    with mock.patch("geoxr.analysis.plan.Plan._fitted", side_effect=AssertionError):
        run("analyze soil.nc --prescribe rules.toml --width 80 --skip report --out out")
    xr.testing.assert_equal(
        xr.load_dataset("out/results.nc").prescription_total, expected.prescription_total
    )
    assert zipfile.is_zipfile("out/TASKDATA.zip")
    with worded() as said:
        run("export soil.nc lime.shp --prescribe rules.toml --width 80")
    assert said["prescription.column"]["ends"][-1] == "cmolc/dm3"
    assert geopandas.read_file("lime.shp").equals(geopandas.read_file("out/prescription.shp"))


def test_a_later_analysis_leaves_no_part_of_an_earlier_prescription():
    skip = set(SKIPPABLE) - {"predict", "prescribe"}
    rules = {"p": {"rate": "V", "units": "kg/ha"}}
    with mock.patch("geoxr.report.outputs._picture", return_value=mock.Mock(png=b"")):
        geoxr.analyze(soil(), "V ~ 1", "out", skip=skip, spacing=200, prescribe=rules)
        assert len(list(Path("out").glob("prescription.*"))) == 5
        Path("rules.toml").write_text('[p]\nrate = "2 * V"\nunits = "kg/ha"\n')
        run("export out/results.nc out/prescription.shp --prescribe rules.toml")
        geoxr.analyze(soil(), "V ~ 1", "out", skip=skip, spacing=200)
    assert sorted(each.name for each in Path("out").glob("[!.]*")) == ["map.png", "results.nc"]


def test_an_unmapped_name_is_refused_before_the_fit():
    with mock.patch("geoxr.analysis.plan.Plan._fitted"), refused("rules.unmapped", name="CTC"):
        geoxr.analyze(soil(), "V ~ 1", prescribe="rules.toml")


def test_the_demonstration_ends_in_a_prescription():
    skip = set(SKIPPABLE) - {"predict", "prescribe"}
    ds, options = demonstration("prescription", {"skip": skip, "spacing": 30})
    table = geoxr.analyze(ds, **options).spatlm.table("prescribe")
    assert list(table.index) == ["lime", "MAP"]
    # A wheat crop of 2.6 t/ha takes 40 kg/ha of it.
    assert table.loc["MAP", "flat_rate"] == 40
