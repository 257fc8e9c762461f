"""An archive follows CF, and GDAL puts its maps where they belong."""

import copy
import functools
import socket

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from compliance_checker.cf import util
from compliance_checker.cf.cf import CF1_11Check
from compliance_checker.suite import CheckSuite

import geoxr
from geoxr.intake.storage.conventions import CF
from tests.fields import every_step, simulate
from tests.test_archives import VERSION_1

KILOMETRES = "+proj=utm +zone=22 +south +datum=WGS84 +units=km"


def field(crs="EPSG:31982", origin=(240e3, 7236e3), side=1000):
    ds = simulate(24)
    x, y = (start + ds[axis].values * side / 1000 for start, axis in zip(origin, "xy", strict=True))
    table = {"x": x, "y": y, "a": ds.a.values, "z (t/ha)": ds.z.values, "g": ["média", "b"] * 12}
    made = geoxr.campaign(table, crs=crs)
    return made.rename({"z (t_ha)": "z"}).assign_attrs(formula="z ~ a + g")


def mapped(ds, spacing=100):
    return ds.spatlm.fit("z ~ 1").spatlm.predict(spacing=spacing).spatlm.zones(2)


def placed(ds):
    """The variables that a CRS bears on. The checker is slow on many."""
    return ds[["z", "pred_mean"]]


def remembered(search):
    once = functools.cache(search)
    return lambda *arguments, **options: copy.copy(once(*arguments, **options))


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """What the CF checker finds of high or medium priority, with the network out of its reach."""

    def offline(*arguments):
        raise AssertionError("the checker used the network")

    monkeypatch.setattr(socket.socket, "connect", offline)
    monkeypatch.setattr(socket, "getaddrinfo", offline)
    # The checker repeats these searches of the whole file for each variable.
    for name, search in list(vars(util).items()):
        if name.startswith("get_") and name.endswith(("_variable", "_variables")):
            monkeypatch.setattr(util, name, remembered(search))
    suite = CheckSuite()
    suite.checkers = {CF: CF1_11Check}

    def faults(write):
        write(tmp_path / "checked.nc")
        with suite.load_dataset(str(tmp_path / "checked.nc")) as file:
            ((results, errors),) = suite.run_all(file, [CF]).values()
        assert not errors
        assert len(results) > 10
        failed = (each for each in results if each.weight > 1 and each.value[0] < each.value[1])
        return [message for each in failed for message in each.msgs]

    return faults


CASES = {
    "every step": lambda: every_step(field()),
    "degrees": lambda: placed(mapped(field(None, (-53.4, -24.9), 0.01))),
    "kilometres": lambda: placed(mapped(field(KILOMETRES, (240, 7236), 1), 0.1)),
    "feet": lambda: placed(mapped(field("EPSG:2263", (98e4, 2e5)))),
    "points after a map": lambda: placed(mapped(field()).spatlm.predict([[240100, 7236100]])),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_results_pass_the_cf_checker(faults, case):
    assert faults(CASES[case]().to_netcdf) == []


def test_plot_coordinates_lack_only_the_unit_that_nobody_gave(faults):
    found = faults(placed(mapped(field("local", (0, 0)))).to_netcdf)
    assert [fault[:36] for fault in found] == ["units attribute is required for grid"] * 2


def test_a_campaign_without_results_is_exported_by_the_conventions(faults):
    assert faults(field().spatlm.export) == []


def test_an_older_archive_is_exported_by_the_conventions(faults):
    older = xr.load_dataset(VERSION_1)[["zinc", "variogram_gamma", "pred_mean"]]
    assert "Conventions" not in older.attrs
    # CF has no name for the oblique stereographic projection of these data.
    assert [fault for fault in faults(older.spatlm.export) if "grid_mapping" not in fault] == []


def test_the_users_attributes_stay_and_the_input_is_not_changed():
    ds = field().assign_attrs(Conventions="CF-1.6, ACDD-1.3", title="Mine", history="sampled")
    before = ds.copy(deep=True)
    attrs = mapped(ds).attrs
    assert (attrs["Conventions"], attrs["title"]) == (f"{CF} ACDD-1.3", "Mine")
    assert attrs["history"] == "sampled"
    xr.testing.assert_identical(ds, before)


@pytest.mark.slow
@pytest.mark.parametrize("crs", [KILOMETRES, "EPSG:2263", "EPSG:31982", "local"])
@pytest.mark.parametrize("name", ["pred_mean", "zone_class"])
def test_gdal_places_a_map_whose_x_could_be_a_longitude(tmp_path, crs, name):
    ds = mapped(field(crs, (240, 7236), 10), 1)
    ds.to_netcdf(tmp_path / "map.nc")
    with rasterio.open(f'NETCDF:"{tmp_path / "map.nc"}":{name}') as raster:
        corner = raster.xy(0, 0)
        np.testing.assert_array_equal(raster.read(1), ds[name][::-1])
        if crs != "local":
            corner = pyproj.Transformer.from_crs(raster.crs, crs, always_xy=True).transform(*corner)
    np.testing.assert_allclose(corner, [ds.grid_x[0], ds.grid_y[-1]])


@pytest.mark.parametrize(
    ("crs", "easting"),
    [(KILOMETRES, 500), (f"{KILOMETRES} +towgs84=1,2,3", 500), ("EPSG:2263", 984250)],
)
def test_the_false_easting_is_in_the_unit_of_the_coordinates(crs, easting):
    assert field(crs, (240, 7236), 1).crs.attrs["false_easting"] == pytest.approx(easting)


def test_new_results_keep_the_crs_after_decoding_all_coordinates(tmp_path):
    mapped(field()).to_netcdf(tmp_path / "first.nc")
    again = xr.load_dataset(tmp_path / "first.nc", decode_coords="all").spatlm.zones(3)
    again.to_netcdf(tmp_path / "second.nc")
    for name in ("zone_class", "pred_mean"):
        assert again[name].attrs["grid_mapping"] == "crs"
        with rasterio.open(f'NETCDF:"{tmp_path / "second.nc"}":{name}') as raster:
            assert raster.crs.to_epsg() == 31982
