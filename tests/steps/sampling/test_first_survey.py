"""A first survey, the files of a plan, and the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner
from scipy.spatial.distance import cdist

import geoxr
from geoxr import cli
from geoxr.intake.coordinates.crs import stated_crs
from tests.fields import lattice, simulate
from tests.said import refused

COOK = Path(geoxr.__file__).parent / "datasets" / "cook" / "boundary.geojson"


def points(ds):
    return np.column_stack([ds.x, ds.y])


def command(*words):
    return CliRunner().invoke(cli.main, ["plan", *map(str, words)], catch_exceptions=False)


@pytest.fixture(scope="module")
def survey():
    return geoxr.plan(COOK, 20)


@pytest.mark.slow
def test_it_covers_the_field_and_has_a_tenth_in_close_pairs():
    ds = geoxr.plan([(0, 0), (600, 0), (600, 600), (0, 600)], 40, crs="local")
    gaps = cdist(points(ds), points(ds)) + 1e3 * np.eye(40)
    assert (gaps.min(axis=1) < 15).sum() == 8
    cells = lattice(60, 10.0) + 5
    ours, grid = (cdist(cells, own).min(axis=1) ** 2 for own in (points(ds), lattice(6, 100) + 50))
    assert ours.mean() < 1.03 * grid.mean()
    assert ds.site.values.tolist() == list(range(1, 41))
    ds.spatlm.validate()


def test_it_keeps_out_of_holes_and_serves_each_part():
    ring = shapely.Point(0, 0).buffer(300).difference(shapely.Point(0, 0).buffer(240))
    area = ring.union(shapely.box(5000, 0, 5200, 200))
    ds = geoxr.plan(area, 12, crs="local")
    assert shapely.contains_xy(area.buffer(-3), points(ds)).all()
    assert 2 <= (ds.x > 4000).sum() <= 4


@pytest.mark.parametrize("suffix", ["gpx", "kml", "csv", "gpkg", "geojson", "shp"])
def test_each_file_opens_as_the_same_places(survey, suffix, tmp_path):
    ds = geoxr.open_campaign(survey.spatlm.export(tmp_path / f"plan.{suffix}", "plan"))
    assert ds.site.values.tolist() == list(range(1, 21))
    assert stated_crs(ds).to_epsg() == 32611
    np.testing.assert_allclose(points(ds), points(survey), rtol=0, atol=0.02)


def test_the_field_sheet_is_a_campaign_once_it_is_filled_in(tmp_path):
    fit = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ 1")
    planned = fit.spatlm.predict(spacing=250).spatlm.plan(12)
    sheet = pd.read_csv(path := planned.spatlm.export(tmp_path / "sheet.csv", "plan"))
    assert sheet.zinc.isna().all()
    sheet.assign(zinc=100 + np.arange(12.0)).to_csv(path, index=False, sep=";", decimal=",")
    ds = geoxr.open_campaign(path)
    assert (list(ds.data_vars), stated_crs(ds).to_epsg()) == (["zinc"], 28992)
    np.testing.assert_allclose(ds.x, planned.plan_x)
    sheet.assign(geoxr_crs=["EPSG:28992", "EPSG:32631"] * 6).to_csv(path, index=False)
    with refused("plan.several_systems"):
        geoxr.open_campaign(path)


def test_a_gps_file_needs_a_crs_and_a_plan(survey, tmp_path):
    with refused("plan.needs_crs"):
        geoxr.plan(shapely.box(0, 0, 500, 500), 3).spatlm.export(tmp_path / "a.gpx", "plan")
    with refused("plan.only_plans"):
        survey.spatlm.export(tmp_path / "a.kml", "zones")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_plans_a_boundary_and_never_replaces_a_filled_sheet(tmp_path):
    assert command(COOK, "--per-hectare", 0.4, "--out", tmp_path).exit_code == 0
    suffixes = {each.suffix for each in tmp_path.glob("plan.*")}
    assert suffixes == {".nc", ".html", ".png", ".csv", ".gpx", ".kml"}
    sheet = pd.read_csv(tmp_path / "plan.csv")
    assert len(sheet) == 15
    sheet.assign(P=1).to_csv(tmp_path / "plan.csv", index=False)
    assert command(COOK, "--count", 3, "--out", tmp_path).exit_code == 1
    assert "P" in pd.read_csv(tmp_path / "plan.csv")
    assert command(COOK, "--count", 3, "--per-hectare", 1).exit_code == 1


def test_the_command_plans_from_an_archive(tmp_path):
    mapped = simulate(40, nugget=0.1).spatlm.fit("z ~ 1").spatlm.predict(spacing=100)
    mapped.to_netcdf(archive := tmp_path / "a.nc")
    assert command(archive, "--count", 4, "--out", tmp_path / "a.csv").exit_code == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv").x, mapped.spatlm.plan(4).plan_x)
    assert command(archive, "--per-hectare", 1, "--out", tmp_path / "b.csv").exit_code == 1
