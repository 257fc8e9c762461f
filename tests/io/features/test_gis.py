import json
import sys

import numpy as np
import pytest

from geoxr.intake.coordinates.crs import stated_crs
from geoxr.io.open import open_campaign
from tests.said import refused


def check(ds):
    np.testing.assert_allclose(ds.x, [240000, 240100, 240200], atol=0.01, rtol=0)
    np.testing.assert_allclose(ds.y, [7236000, 7236100, 7236050], atol=0.01, rtol=0)
    np.testing.assert_array_equal(ds["Produção"], [2.5, 3.125, np.nan])
    assert ds.solo.values.tolist() == ["Várzea", "Açude", "Várzea"]
    return stated_crs(ds).to_epsg()


@pytest.fixture
def shapefile(layer, tmp_path):
    layer.to_file(tmp_path / "sites.shp")
    return tmp_path / "sites.shp"


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize(("saved", "opened"), [(31982, 31982), (4326, 32722)])
def test_points_come_with_their_crs(layer, tmp_path, suffix, saved, opened):
    layer.to_crs(saved).to_file(tmp_path / f"sites.{suffix}")
    assert check(open_campaign(tmp_path / f"sites.{suffix}")) == opened


def test_a_zipped_shapefile(shapefile, zipped):
    assert check(open_campaign(zipped(shapefile.parent.glob("sites.*")))) == 31982


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_accents_survive_without_the_cpg_file(layer, tmp_path, encoding):
    layer.to_file(tmp_path / "sites.shp", encoding=encoding)
    (tmp_path / "sites.cpg").unlink()
    check(open_campaign(tmp_path / "sites.shp"))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf"])
def test_a_truncated_part_of_a_shapefile(shapefile, zipped, suffix, packed):
    part = shapefile.with_suffix(suffix)
    part.write_bytes(part.read_bytes()[:-20])
    with refused("file.damaged"):
        open_campaign(zipped(shapefile.parent.glob("sites.*")) if packed else shapefile)


@pytest.mark.parametrize("packed", [False, True])
def test_a_shapefile_without_its_attributes(shapefile, zipped, packed):
    shapefile.with_suffix(".dbf").unlink()
    with refused("gis.missing_part"):
        open_campaign(zipped(shapefile.parent.glob("sites.*")) if packed else shapefile)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_a_truncated_file(layer, tmp_path, write, suffix):
    layer.to_file(tmp_path / f"sites.{suffix}")
    data = (tmp_path / f"sites.{suffix}").read_bytes()
    with refused("file.damaged"):
        open_campaign(write(data[: len(data) // 2], f"cut.{suffix}"))


def test_a_crs_that_cannot_be_read(shapefile):
    prj = shapefile.with_suffix(".prj")
    prj.write_bytes(prj.read_bytes().replace(b"SIRGAS", "Córrego".encode("cp1252")))
    with refused("gis.unreadable_crs"):
        open_campaign(shapefile)
    prj.unlink()
    assert check(open_campaign(shapefile, crs=31982)) == 31982


def test_layers(layer, tmp_path):
    path = tmp_path / "farm.gpkg"
    layer.set_geometry(layer.buffer(5)).to_file(path, layer="outline")
    layer.to_file(path, layer="soja")
    check(open_campaign(path))
    layer.iloc[:2].to_file(path, layer="milho")
    with refused("gis.several_layers", selectable=True):
        open_campaign(path)
    assert open_campaign(path, layer="milho").x.values.tolist() == [240000, 240100]
    check(open_campaign(path, layer="outline"))
    layer.set_geometry(layer.buffer(5).boundary).to_file(path, layer="edges")
    with refused("coordinates.mixed_geometry", feature=1, kind="LineString"):
        open_campaign(path, layer="edges")


def test_projected_geojson_that_states_no_crs_asks_for_one(layer, write):
    document = json.loads(layer.to_json())
    document.pop("crs", None)
    path = write(json.dumps(document), "sites.geojson")
    with refused("crs.not_degrees"):
        open_campaign(path)
    assert check(open_campaign(path, crs=31982)) == 31982


def test_json_that_is_not_geojson(write):
    with refused("gis.invalid_geojson"):
        open_campaign(write('{"x": [1, 2]}', "sites.json"))


def test_only_geojson_opens_without_the_extra(layer, shapefile, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    check(open_campaign(write(layer.to_json(), "sites.geojson")))
    with refused("file.missing_extra", extra="gis"):
        open_campaign(shapefile)
