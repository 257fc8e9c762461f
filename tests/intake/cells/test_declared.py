from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.declared import decoded
from tests.said import refused

FAULTS = Path(__file__).parents[2] / "faults"
NAN = np.nan
LOWEST = np.finfo("f4").min

CF = [
    ("i2", [5, -9999], {"_FillValue": np.int16(-9999)}, [5, NAN]),
    ("f4", [5, -1, -2], {"missing_value": np.float32([-1, -2])}, [5, NAN, NAN]),
    ("i2", [4, -9], {"_FillValue": np.int16(-9), "scale_factor": 0.5, "add_offset": 9}, [11, NAN]),
    ("f4", [0, 50, 255], {"valid_range": np.float32([0, 50])}, [0, 50, NAN]),
    ("f4", [-1, 0.1], {"valid_min": 0.0, "valid_max": 0.1}, [NAN, np.float32(0.1)]),
    ("i2", [90, 101], {"valid_max": np.int16(100), "scale_factor": 0.1}, [9, NAN]),
    ("i2", [90, 101], {"valid_max": 100.0, "scale_factor": 10.0}, [900, NAN]),
    ("i2", [900, 1010], {"valid_max": 100.0, "scale_factor": 0.1}, [90, NAN]),
    ("i1", [-56, -1], {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [200, NAN]),
    ("i1", [-56, -2], {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [200, NAN]),
    ("f8", [1, 9.969209968386869e36], {}, [1, NAN]),
]
OTHERS = [
    ("f4", [5, -9999.9], {"nodata": -9999.9}, [5, NAN]),
    ("f4", [5, LOWEST], {"nodatavals": (-3.40282e38,), "scales": (2.0,)}, [10, NAN]),
    ("i2", [5, 60, -1], {"_FillValue": "-1", "valid_range": "{0,50}"}, [5, NAN, NAN]),
    ("u1", [0, 255], {"nodata": None}, [0, 255]),
    ("f8", [290.5, 301], {"valid_range": np.uint16([7500, 65535])}, [290.5, 301]),
]


@pytest.mark.parametrize(("kind", "stored", "attrs", "true"), CF + OTHERS)
def test_attributes_are_applied_once(kind, stored, attrs, true):
    plain = decoded(xr.Variable("site", np.array(stored, kind), attrs | {"units": "m"}))
    np.testing.assert_allclose(plain, true)
    assert plain.attrs == {"units": "m"}
    assert decoded(plain) is plain


@pytest.mark.parametrize(
    ("kind", "stored", "attrs", "true"),
    [*CF, ("i2", [4, -32767], {"scale_factor": 0.5}, [2, NAN]), ("u1", [0, 255], {}, [0, 255])],
)
def test_a_file_that_xarray_has_partly_decoded(tmp_path, kind, stored, attrs, true):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("obs", len(stored))
        for axis in "xy":
            file.createVariable(axis, "f8", "obs")[:] = np.arange(len(stored))
        variable = file.createVariable("a", kind, "obs", fill_value=attrs.get("_FillValue"))
        variable[:] = np.array(stored, kind)
        variable.setncatts({key: v for key, v in attrs.items() if key != "_FillValue"})
    ds = geoxr.open_campaign(tmp_path / "a.nc")
    np.testing.assert_allclose(ds.a, true)
    ds.to_netcdf(tmp_path / "b.nc")
    np.testing.assert_allclose(geoxr.open_campaign(tmp_path / "b.nc").a, true)


def test_missing_values_are_those_of_netcdf4():
    ds = geoxr.open_campaign(FAULTS / "masked_values.nc")
    with netCDF4.Dataset(FAULTS / "masked_values.nc") as file:
        for name in "ab":
            np.testing.assert_array_equal(ds[name], file[name][:].filled(NAN))
            assert ds[name].count() == 29


def test_a_column_from_a_raster_is_decoded_however_it_joins():
    places = {"x": [0, 1, 2], "y": [0, 5, 1]}
    attrs = {"_FillValue": -9999, "scale_factor": 0.01, "units": "m"}
    elev = xr.DataArray([100, -9999, 300], dims="site", attrs=attrs)
    added = geoxr.campaign(places).assign(elev=elev)
    for ds in (as_campaign(added), geoxr.campaign(places | {"elev": elev})):
        np.testing.assert_allclose(ds.elev, [1, NAN, 3])
        assert ds.elev.units == "m"
    assert added.elev.attrs == attrs


@pytest.mark.parametrize("scale", ["tenth", 0, NAN, [1, 2]])
def test_a_scale_that_cannot_unpack_is_refused(scale):
    with refused("column.bad_packing", attribute="scale_factor", name="elev"):
        decoded(xr.Variable("site", [1, 2], {"scale_factor": scale}), "elev")
