"""Summaries, tables, plots, exports and the command, with extra dimensions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import geoxr
from geoxr.catalog import STEPS
from geoxr.cli import main
from tests.farms import seasons
from tests.said import refused

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result():
    ds = seasons(35, range(2001, 2006)).spatlm.describe().spatlm.fit("z ~ a").spatlm.anova()
    return ds.spatlm.predict(spacing=100).spatlm.zones(2).spatlm.exceedance([8]).spatlm.average()


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def test_a_summary_has_a_row_for_each_label(result):
    for block in result.spatlm.summary().split("\n=")[1:]:
        assert all(f"\n  {year}  " in block for year in range(2001, 2006)), block


def test_tables_have_the_labels_first(result):
    for name in ("fit", "anova", "zones", "sites", "correlation"):
        alone = result.sel(year=2003).spatlm.table(name)
        pd.testing.assert_frame_equal(result.spatlm.table(name).loc[2003], alone)


def test_maps_are_small_multiples_on_one_scale(result):
    meshes = result.spatlm.plot.map("pred_mean")
    assert [mesh.axes.figure.get_suptitle() for mesh in meshes][::4] == ["year 2001", "year 2005"]
    assert {mesh.get_clim() for mesh in meshes} == {
        (result.pred_mean.min().item(), result.pred_mean.max().item())
    }
    np.testing.assert_array_equal(meshes[2].get_array().filled(np.nan), result.pred_mean[2])


def test_plots_take_one_axes_for_each_label(result):
    axes = plt.subplots(1, 5)[1]
    result.spatlm.plot.qq(ax=axes)
    assert axes[1].get_title().startswith("year 2002")
    assert len(result.spatlm.plot.boxplot("w")) == 5
    assert result.spatlm.plot.postplot("a").get_offsets().shape == (35, 2)
    assert np.shape(result.isel(year=[0, 1]).spatlm.plot.compare(result)) == (2, 2)
    assert len(seasons(9).assign_attrs(formula="cbind(z, w) ~ 1").spatlm.plot.boxplot()) == 6
    with refused("plot.too_few_axes", count=5):
        result.spatlm.plot.qq(ax=axes[0])


def test_a_geotiff_has_a_named_band_for_each_label(result, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    with rasterio.open(result.spatlm.export(tmp_path / "maps.tif")) as raster:
        assert raster.count == 10
        assert raster.descriptions[1] == "year 2002: predicted z"
        np.testing.assert_array_equal(raster.read(2), result.pred_mean[1, ::-1])
        np.testing.assert_array_equal(raster.read(6), result.pred_sd[0, ::-1])


def test_polygons_and_tables_name_their_labels(result, tmp_path):
    raw = pytest.importorskip("pyogrio.raw")

    def fields(ds, *results):
        about, _, _, columns = raw.read(ds.spatlm.export(tmp_path / "out.gpkg", *results))
        return pd.DataFrame(dict(zip(about["fields"], columns, strict=True)))

    np.testing.assert_array_equal(fields(result)["upper"], result.zone_upper.values.ravel())
    assert fields(result, "average")["year"].tolist() == result.year.values.tolist()
    common = result.spatlm.zones(3, method="kmeans")
    np.testing.assert_array_equal(fields(common)["mean_2002"], common.zone_mean.sel(year=2002))
    for results, column in [(None, "fit_residual"), ("predict", "pred_sd"), ("average", "mean")]:
        frame = pd.read_csv(result.spatlm.export(tmp_path / "out.csv", results))
        assert frame.columns[0] == "year"
        assert frame.groupby("year")[column].count().gt(0).tolist() == [True] * 5


def test_the_summary_of_twenty_nutrients_stays_short():
    one, generator = seasons(30).sel(year=2001), np.random.default_rng(0)
    nutrients = {f"n{at}": one.w + generator.normal(0, 0.5, 30) for at in range(20)}
    fitted = one.assign(nutrients).spatlm.fit(f"cbind({', '.join(nutrients)}) ~ a")
    assert len(fitted.spatlm.summary().splitlines()) < 90


def test_the_command_analyses_a_long_table(tmp_path):
    farm = seasons(30, (2001, 2002))
    farm[["z", "a"]].to_dataframe().to_csv(table := tmp_path / "long.csv")
    skip = ",".join(step for step in STEPS if step not in ("fit", "predict", "zones", "bootstrap"))
    options = f"--by year --shared year --zoning kmeans --spacing 100 --skip {skip}".split()
    options += ["--replicates", "4"]
    command = ["analyze", str(table), "--formula", "z ~ a", "--out", str(tmp_path), *options]
    done = CliRunner().invoke(main, command, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    archive = geoxr.open_campaign(tmp_path / "results.nc")
    expected = farm.spatlm.fit("z ~ a", shared="year").fit_estimate
    np.testing.assert_allclose(archive.fit_estimate, expected, 1e-6)
    assert archive.zone_mean.dims == ("year", "zone_number")
    assert "2002" in (tmp_path / "report.html").read_text(encoding="utf-8")
