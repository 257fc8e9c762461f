import shlex

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import cli
from geoxr.analysis.opening import opened
from tests.said import worded

pytestmark = pytest.mark.slow

QUICK = " --skip select,variogram,lr_test,cross_validate,influence,bootstrap,zones,report"


@pytest.fixture
def meuse(tmp_path, monkeypatch):
    """The positions, the laboratory's results and a raster, in three files."""
    monkeypatch.chdir(tmp_path)
    table = geoxr.datasets.load("meuse").to_dataframe().rename_axis("code").head(40)
    table[["x", "y"]].to_csv("gps.csv")
    table[["zinc"]].replace(1022, -1)[::-1].to_csv("lab.csv")
    geoxr.datasets.load_grid("meuse")[["dist"]].to_netcdf("river.nc")
    return table


def run(command, status=0):
    result = CliRunner().invoke(cli.main, shlex.split(f"analyze {command}"), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def refusal_of(command):
    with worded() as said:
        run(command, 1)
    return said


def test_files_are_joined_before_the_analysis(meuse):
    files = "gps.csv --join lab.csv --join river.nc --on code --na-values=-1"
    run(f"{files} --formula 'log(zinc) ~ dist'{QUICK},predict")
    ds = xr.load_dataset("geoxr-results/results.nc")
    np.testing.assert_array_equal(ds.zinc, [np.nan, *meuse.zinc[1:]])
    np.testing.assert_allclose(ds.dist, meuse.dist, atol=0.03)


def test_by_applies_to_each_file_that_has_the_column(meuse):
    folder = geoxr.datasets._FOLDER / "cook"
    options = {"join": (folder / "harvest.csv",), "on": ("point",), "by": ("year",)}
    ds = opened(folder / "points.geojson", options)
    np.testing.assert_array_equal(ds["yield (g_m2)"], geoxr.datasets.load("cook")["yield"])
    files = f"'{folder / 'points.geojson'}' --join '{folder / 'soil.csv'}'"
    assert '--by "year" --by "depth"' in run(files, 1)
    assert "analysis.by_not_found" in refusal_of("gps.csv --join lab.csv --on code --by year")
    assert "analysis.on_without_join" in refusal_of("gps.csv --on code")


def test_a_joined_file_is_not_written_over(meuse, tmp_path):
    (tmp_path / "river.nc").rename(tmp_path / "results.nc")
    assert "results.nc" in run("gps.csv --join results.nc --out .", 1)
    assert list(xr.load_dataset("results.nc")) == ["dist"]


def test_a_covariates_file_is_sampled_for_the_map(meuse):
    files = "gps.csv --join lab.csv --join river.nc --on code --na-values=-1"
    command = f"{files} --formula 'log(zinc) ~ dist' --spacing 80{QUICK} --covariate"
    assert "file.absent" in refusal_of(f"{command} absent.tif")
    run(f"{command} river.nc")
    ds = xr.load_dataset("geoxr-results/results.nc")
    expected = ds.spatlm.predict(spacing=80, covariates=["river.nc"])
    xr.testing.assert_allclose(ds.pred_mean, expected.pred_mean)
    assert "pred_covariate_dist" not in ds


def test_a_joined_file_takes_options_of_its_own(meuse):
    meuse[["x", "y", "lead"]].set_axis(["u", "v", "lead"], axis=1).to_csv("log.csv", index=False)
    assert '--join "log.csv::x=..."' in run("gps.csv --join log.csv", 1)
    assert "analysis.no_such_join_option" in refusal_of("gps.csv --join log.csv::colour=red")
    run(f"gps.csv --join log.csv::x=u::y=v::radius=1 --formula 'lead ~ 1'{QUICK},predict")
    np.testing.assert_array_equal(xr.load_dataset("geoxr-results/results.nc").lead, meuse.lead)
