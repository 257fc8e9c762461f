"""The written prescription, as other programs read it."""

import zipfile
from functools import cache

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xmlschema
from isoxml.converter.np_grid import to_numpy_array
from isoxml.converter.shapely_geom import ShapelyConverterV4
from isoxml.models.ddi_entities import DDEntity
from isoxml.util.isoxml_io import isoxml_from_path

from tests.prescriptions import (
    FIXED,
    ORIGINS,
    RULES,
    boundary,
    centres,
    hectares,
    in_degrees,
    mapped,
    soil,
)
from tests.said import refused

pytestmark = pytest.mark.slow
each_hemisphere = pytest.mark.parametrize("crs", ORIGINS)
# From the data dictionary's mg/m², mm³/m² and 1/m² to t/ha, L/ha and seeds/ha.
TO_OWN_UNITS = np.array([1e-5, 1e-2, 1e4])


@cache
def prescribed(crs="EPSG:31982"):
    return mapped(crs).spatlm.prescribe(RULES)


def read_task(path):
    """The task file, its grid's rates on (row, column, product), and that grid's edges."""
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist() == ["TASKDATA/TASKDATA.XML", "TASKDATA/GRD00001.BIN"]
        archive.extractall(path.parent)
    data, files = isoxml_from_path(path.parent / "TASKDATA")
    (task,) = data.tasks
    (grid,) = task.grids
    zones = {zone.code: zone for zone in task.treatment_zones}
    template = zones[grid.treatment_zone_code].process_data_variables
    entries = [DDEntity.from_bytes(each.process_data_ddi) for each in template]
    assert len(files[grid.filename]) == grid.filelength
    east = float(grid.minimum_east_position) + grid.cell_east_size * np.arange(
        grid.maximum_column + 1
    )
    north = float(grid.minimum_north_position) + grid.cell_north_size * np.arange(
        grid.maximum_row + 1
    )
    return data, to_numpy_array(files[grid.filename], grid, entries), east, north


@each_hemisphere
def test_another_reader_finds_the_tasks_rates_at_the_same_places(crs, tmp_path):
    ds = prescribed(crs)
    data, grid, east, north = read_task(ds.spatlm.export(tmp_path / "TASKDATA.zip", "prescribe"))

    def at(x, y):
        longitude, latitude = in_degrees(crs, x, y)
        return (
            grid[np.digitize(latitude, north) - 1, np.digitize(longitude, east) - 1] * TO_OWN_UNITS
        ).T

    x, y, rates = centres(ds)
    np.testing.assert_allclose(at(x, y), rates, rtol=1e-6)
    assert [each.designator for each in data.products] == list(RULES)
    rim = shapely.get_coordinates(boundary(crs).buffer(-0.01).segmentize(3))
    assert at(*rim.T)[2].all()
    hole = shapely.Polygon(boundary(crs).interiors[0]).buffer(-5).segmentize(10)
    assert not at(*shapely.get_coordinates(hole).T).any()

    cell = hectares(shapely.box(east[0], north.mean(), east[1], north.mean() + north[1] - north[0]))
    totals = grid.sum(axis=(0, 1), dtype=float) * TO_OWN_UNITS * cell
    np.testing.assert_allclose(totals, ds.prescription_total, rtol=0.01)
    field = ShapelyConverterV4().to_shapely_polygon(data.partfields[0].polygons[0])
    assert len(field.interiors) == 1
    assert hectares(field) == pytest.approx(data.partfields[0].area / 1e4, rel=1e-5)
    assert hectares(field) == pytest.approx(ds.prescription_area.item(), rel=0.002)

    (task,) = data.tasks
    zones = {
        z.code: [v.process_data_value for v in z.process_data_variables]
        for z in task.treatment_zones
    }
    assert zones[task.out_of_field_treatment_zone_code] == [0, 0, 0]
    for code in (task.default_treatment_zone_code, task.position_lost_treatment_zone_code):
        np.testing.assert_allclose(
            zones[code] / np.array([1e5, 1e4, 0.1]), ds.prescription_mean, 1e-3
        )


def test_the_task_passes_the_standards_schema(shared, tmp_path):
    schema = xmlschema.XMLSchema(shared / "reference" / "isoxml" / "ISO11783_TaskFile_V4-3.xsd")
    odd = {"<b>&" + "é" * 40: {"rate": "V / 3", "units": "gal/ac"}}
    for ds in (*map(prescribed, ORIGINS), mapped().spatlm.prescribe(odd)):
        with zipfile.ZipFile(ds.spatlm.export(tmp_path / "a.zip")) as archive:
            schema.validate(archive.read("TASKDATA/TASKDATA.XML").decode())


@each_hemisphere
def test_the_shapefile_tiles_the_boundary_in_degrees(crs, tmp_path):
    ds = prescribed(crs)
    layer = geopandas.read_file(ds.spatlm.export(tmp_path / "a.shp", "prescribe"))
    assert list(layer) == ["lime", "Nitrogenio", "seed", "geometry"]
    assert (layer.crs.to_epsg(), set(layer.geom_type)) == (4326, {"Polygon"})
    assert layer.is_valid.all()
    assert shapely.coverage_is_valid(layer.geometry.values, gap_width=1e-7)
    whole = layer.to_crs(crs).union_all()
    assert (len(whole.interiors), whole.symmetric_difference(boundary(crs)).area < 0.01) == (
        1,
        True,
    )
    values = layer.drop(columns="geometry").to_numpy()
    totals = list(map(hectares, layer.geometry)) @ values
    np.testing.assert_allclose(totals, ds.prescription_total, rtol=0.002)
    x, y, rates = centres(ds)
    point, polygon = layer.sindex.query(shapely.points(*in_degrees(crs, x, y)), "intersects")
    np.testing.assert_array_equal(point, np.arange(len(x)))
    np.testing.assert_array_equal(values[polygon].T, rates)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_other_polygons_keep_the_names_and_the_totals_of_unrounded_rates(suffix, tmp_path):
    ds = mapped().spatlm.prescribe({"cloreto de potássio": {"rate": "V / 7", "units": "kg/ha"}})
    layer = geopandas.read_file(ds.spatlm.export(tmp_path / f"a.{suffix}", "prescribe"))
    total = layer.to_crs("EPSG:31982").area @ layer["cloreto de potássio"] / 1e4
    assert total == pytest.approx(ds.prescription_total.item(), rel=1e-3)


def test_the_geotiff_has_the_rates_and_the_totals(tmp_path):
    ds = prescribed()
    x, y, rates = centres(ds)
    with rasterio.open(ds.spatlm.export(tmp_path / "a.tif", "prescribe")) as raster:
        assert (raster.descriptions, raster.units) == (tuple(RULES), ("t/ha", "L/ha", "seeds/ha"))
        values = raster.read()
        rows, columns = rasterio.transform.rowcol(raster.transform, x, y)
        totals = np.nansum(values, axis=(1, 2)) * np.prod(raster.res) / 1e4
    np.testing.assert_array_equal(values[:, rows, columns], rates)
    np.testing.assert_allclose(totals, ds.prescription_total, rtol=0.01)


def test_what_a_file_cannot_hold_is_refused_and_nothing_is_written(tmp_path):
    local = soil(None).spatlm.fit("V ~ 1", **FIXED).spatlm.predict(spacing=200)
    local = local.spatlm.prescribe({"p": {"rate": "V", "units": "kg/ha"}})
    for suffix in ("shp", "gpkg", "geojson", "tif", "zip"):
        with refused("prescription.no_crs"):
            local.spatlm.export(tmp_path / f"a.{suffix}", "prescribe")
    for rate, units, code in [
        (1, "bags/ha", "units"),
        (1e5, "t/ha", "range"),
        (2, "g/ha", "range"),
    ]:
        ds = mapped().sel(response="V").spatlm.prescribe({"p": {"rate": rate, "units": units}})
        with refused(f"prescription.task_{code}"):
            ds.spatlm.export(tmp_path / "a.zip")
    assert not list(tmp_path.iterdir())


def test_too_many_polygons_are_thinned_by_a_step_that_keeps_the_total(tmp_path, monkeypatch):
    monkeypatch.setattr("geoxr.io.writing.prescription.outlines._MOST_PATCHES", 100)
    ds = mapped().sel(response="V").spatlm.prescribe({"p": {"rate": "V", "units": "kg/ha"}})
    layer = geopandas.read_file(ds.spatlm.export(tmp_path / "a.gpkg", "prescribe"))
    assert not (layer.p % 2).any()
    assert layer.area @ layer.p / 1e4 == pytest.approx(ds.prescription_total.item(), rel=0.002)
