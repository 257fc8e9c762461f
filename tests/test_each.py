"""Many fields: each its own analysis, in one tree, one archive and one page."""

import re
from unittest import mock

import dask
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import cli
from geoxr.analysis.options import SKIPPABLE
from geoxr.results import record
from geoxr.results.maps import boundary_of
from tests.many_fields import CRS, HECTARES, polygons, samples, write_boundary
from tests.said import refused, warned

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("threaded")]

RULES = {"MAP": {"rate": "100 + 0 * P", "units": "kg/ha", "price": 2}}
SHAPES = polygons()


def analyze(source, formula="P ~ 1", *, steps=("predict",), **options):
    skip = set(SKIPPABLE) - {*steps}
    own = {"each": "field", "crs": CRS, "spacing": 50, "seed": 1, "covariance": "exponential"}
    return geoxr.analyze(source, formula, skip=skip, **own | options)


def invoke(*words):
    result = CliRunner().invoke(cli.main, list(map(str, words)))
    assert result.exit_code == 0, result.output


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Three fields and one of two samples. The fields' pages have no figures, which take long."""
    folder, shapes = tmp_path_factory.mktemp("farm"), polygons(HECTARES | {"<b>": 9})
    table = samples(shapes).query("field != '<b>' or id < 3")
    options = {"boundary": write_boundary(folder / "fields.geojson", shapes), "out": folder / "out"}
    with mock.patch("geoxr.report.page.all_figures", return_value={}), warned("farm.failed"):
        tree = analyze(table, steps=["predict", "prescribe", "report"], prescribe=RULES, **options)
    return tree, folder / "out", table


def test_each_field_is_its_own_analysis(run):
    tree, _, table = run
    assert list(tree.children) == ["_<b>", "Mid_1", "North", "Sul ç"]
    own = table.query("field == 'North'").drop(columns="field").reset_index(drop=True)
    alone = analyze(own, each=None, boundary=SHAPES["North"])
    for name in ("fit_estimate", "pred_mean", "pred_sd"):
        xr.testing.assert_allclose(tree["North"][name], alone[name])
    tree["North"].spatlm.validate()
    assert not record.present(tree["_<b>"].to_dataset())


def test_the_table_has_each_fields_own_area_and_totals(run):
    table = run[0].spatlm.table()
    own, areas = table.loc[list(HECTARES)], np.array(list(HECTARES.values()))
    np.testing.assert_allclose(own["area"], areas)
    np.testing.assert_allclose(own[["total MAP (kg)", "cost MAP"]].T, [100 * areas, 200 * areas])
    assert table["failure"].astype(bool).tolist() == [True, False, False, False]


def test_the_page_links_to_each_field_and_shows_names_as_text(run):
    page = (run[1] / "report.html").read_text("utf-8")
    links = set(re.findall(r'<a [^>]*href="([^"]+)"', page))
    assert links == {"report-North.html", "report-Mid_1.html", "report-Sul-c.html"}
    assert all((run[1] / name).is_file() for name in links)
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    assert "<td>15,300</td>" in page


def test_the_archive_opens_again(run):
    tree, path = run[0], run[1] / "results.nc"
    for again in (geoxr.open_campaign(path), xr.open_datatree(path, engine="geoxr")):
        pd.testing.assert_frame_equal(again.spatlm.table(), tree.spatlm.table())
    one = geoxr.open_campaign(path, layer="North")
    xr.testing.assert_equal(one.pred_mean, tree["North"]["pred_mean"])
    with refused("farm.no_such_field"):
        geoxr.open_campaign(path, layer="South")
    with refused("farm.holds_fields"):
        xr.open_dataset(path, engine="geoxr")


def test_exports_hold_every_field(run, tmp_path):
    geopandas = pytest.importorskip("geopandas")
    for name in ("sites.csv", "map.tif"):
        invoke("export", run[1] / "results.nc", tmp_path / name)
    assert pd.read_csv(tmp_path / "sites.csv").groupby("field").size().to_dict() == dict.fromkeys(
        HECTARES, 25
    )
    assert len(list(tmp_path.glob("map-*.tif"))) == 3
    with warned("farm.not_exported"):
        (path,) = run[0].spatlm.export(tmp_path / "rates.gpkg", "prescribe")
    areas = geopandas.read_file(path).dissolve("field").area / 1e4
    assert areas.to_dict() == pytest.approx(HECTARES)
    assert set(geopandas.read_file(run[1] / "prescription-North.shp")["MAP"]) == {100}


def test_an_archive_is_prescribed_for_without_fitting_again(run):
    rules = {"lime": {"rate": "2 + 0 * P", "units": "t/ha"}}
    again = geoxr.analyze(run[0], prescribe=rules)
    assert again["North"]["prescription_total"].item() == pytest.approx(76)
    assert again["North"].attrs["geoxr_fit"] == run[0]["North"].attrs["geoxr_fit"]


def test_a_later_run_takes_the_earlier_fields_files_away(tmp_path):
    table = samples(SHAPES, 12)
    analyze(table.query("field != 'Mid/1'"), steps=[], out=tmp_path, export=True)
    assert (tmp_path / "sites-North.csv").exists()
    (tmp_path / "sites-mine.csv").write_text("mine")
    analyze(table, steps=[], each=None, out=tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"results.nc", "sites-mine.csv"}


def test_seasons_responses_and_thresholds():
    years = [samples(SHAPES, 15).assign(year=year) for year in (2022, 2023)]
    years[1] = years[1].query("field == 'North'").assign(K=lambda own: 2 * own.K)
    table = pd.concat(years, ignore_index=True).query("field != 'Mid/1'")
    options = {"by": "year", "threshold": ["P=15,20", "K=0.2"], "site": "id", "exclude": "3"}
    tree = analyze(table, "cbind(P, log(K)) ~ 1", steps=["predict", "exceedance"], **options)
    assert [node["year"].values.tolist() for node in tree.children.values()] == [
        [2022, 2023],
        [2022],
    ]
    north = tree["North"].to_dataset()
    assert north.site.values.tolist() == list(range(1, 16))
    north.spatlm.exceedance({"P": 15}).spatlm.validate()
    assert not north.fit_used.sel(site=3).any()
    means = tree.spatlm.table().filter(like="mean K").loc["North"]
    assert means.iloc[1] == pytest.approx(2 * means.iloc[0], rel=1e-4)
    mapped = north.exceedance_probability.notnull().any(["year", "grid_x", "grid_y"])
    assert mapped.transpose("response", ...).values.tolist() == [[0, 1, 1], [1, 0, 0]]


def test_the_boundary_names_the_fields_of_samples_that_do_not(tmp_path):
    boundary = write_boundary(tmp_path / "fields.geojson", {"A": SHAPES["North"]}, "Talhão")
    with warned("farm.unlabelled", count=24):
        tree = analyze(samples(SHAPES, 12).drop(columns="field"), each="talhao", boundary=boundary)
    assert tree.spatlm.table()[["sites", "area"]].to_dict("index") == {
        "A": {"sites": 12, "area": 38}
    }


def test_one_outline_is_divided_among_its_fields():
    with warned("farm.shared_polygon"):
        tree = analyze(samples(SHAPES), boundary=shapely.union_all(list(SHAPES.values())))
    assert "farm.shared_polygon" in tree.attrs["geoxr_notices"]
    areas = tree.spatlm.table()["area"]
    assert areas.sum() == pytest.approx(153)
    assert areas.to_dict() == pytest.approx(HECTARES, rel=0.2)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"each": "feld"}, "column.unknown"),
        ({"each": "K"}, "farm.too_many"),
        ({"formula": "Ca ~ 1"}, "column.unknown"),
        ({"exclude": "99"}, "fit_option.unknown_sites"),
        ({"threshold": "P=high"}, "farm.bad_threshold"),
        ({"threshold": {"Ca": 1}}, "farm.threshold_of_nothing"),
    ],
)
def test_a_mistake_for_all_fields_is_refused(options, code):
    with refused(code):
        analyze(samples(SHAPES, 8), **options)


def test_a_label_of_by_keeps_to_its_own_polygon(tmp_path):
    shapes = polygons(HECTARES | {"unsampled": 20})
    boundary = write_boundary(tmp_path / "fields.geojson", shapes, "name")
    options = {"by": "field", "boundary": boundary, "prescribe": RULES, "spacing": 20}
    ds = analyze(samples(SHAPES), each=None, steps=["predict", "prescribe"], **options)
    assert ds.prescription_area.to_series().to_dict() == pytest.approx(HECTARES)
    assert ds.pred_mean.notnull().sum("field").max() == 1
    assert boundary_of(ds).area == pytest.approx(153e4)
    geopandas = pytest.importorskip("geopandas")
    rates = geopandas.read_file(ds.spatlm.export(tmp_path / "rates.gpkg", "prescribe"))
    assert rates.area.sum() == pytest.approx(153e4)


def test_labels_on_the_same_ground_each_keep_the_whole_polygon():
    table = samples({"first": SHAPES["North"], "second": SHAPES["North"]})
    tree = analyze(table, boundary=SHAPES["North"], average=SHAPES, steps=["predict", "average"])
    assert tree.spatlm.table()["area"].tolist() == pytest.approx([38, 38])
    assert tree["first"]["average_area"].values.tolist() == ["North"]


def test_seasons_keep_the_whole_boundary():
    table = pd.concat([samples(SHAPES, 10, year).assign(year=year) for year in (1, 2)])
    boundary = list(polygons(HECTARES | {"unsampled": 20}).values())
    ds = analyze(table.reset_index(drop=True), each=None, by="year", boundary=boundary)
    assert [boundary_of(ds.sel(year=year)).area for year in (1, 2)] == pytest.approx([173e4] * 2)


def test_fields_are_dask_tasks_whose_results_do_not_depend_on_the_scheduler():
    table, keys = samples(SHAPES, 12).query("field != 'North'"), []
    options = {"steps": ["predict", "simulate"], "realizations": 2, "spacing": 100}
    with dask.callbacks.Callback(posttask=lambda key, *_: keys.append(str(key))):
        threaded = analyze(table, **options)
    assert sum(key.startswith("fields-") for key in keys) == 2
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_identical(analyze(table, **options), threaded)
