import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from geoxr import limits
from geoxr.io.open import open_campaign
from tests.said import refused


def test_an_archive_reopens_identical_and_closed(field, tmp_path):
    field.to_netcdf(tmp_path / "a.nc")
    reopened = open_campaign(tmp_path / "a.nc")
    reopened.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(open_campaign(tmp_path / "a.nc"), field)


def test_a_plain_netcdf_table_with_a_missing_code(tmp_path):
    columns = {"east": [1, 2], "north": [3, 4], "P": [5, -1]}
    xr.Dataset({name: ("obs", v) for name, v in columns.items()}).to_netcdf(tmp_path / "a.nc")
    ds = open_campaign(tmp_path / "a.nc", na_values=-1)
    np.testing.assert_array_equal([ds.x, ds.y, ds.P], [[1, 2], [3, 4], [5, np.nan]])


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("share", [0.05, 0.5, 0.98])
def test_a_truncated_archive(plot, write, file_format, share):
    path = write(b"", "a.nc")
    plot.to_netcdf(path, format=file_format)
    data = path.read_bytes()
    with refused("file.damaged"):
        open_campaign(write(data[: int(share * len(data))], "cut.nc"))


def test_a_newer_archive(plot, tmp_path):
    plot.assign_attrs(geoxr_format_version=4, geoxr_version="9.0").to_netcdf(tmp_path / "a.nc")
    with refused("campaign.newer_version", writer="9.0"):
        open_campaign(tmp_path / "a.nc")


def test_a_foreign_netcdf_file(tmp_path):
    xr.Dataset({"rain": (("time", "level"), np.ones((2, 3)))}).to_netcdf(tmp_path / "a.nc")
    with refused("campaign.no_site_dimension"):
        open_campaign(tmp_path / "a.nc")


def test_the_size_limit_counts_uncompressed_values(plot, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1024**2)
    large = plot.assign(zeros=("cell", np.zeros(2**18)))
    large.to_netcdf(tmp_path / "a.nc", encoding={"zeros": {"zlib": True}})
    with refused("file.too_large", mib=pytest.approx(2, abs=0.5)):
        open_campaign(tmp_path / "a.nc")


def test_a_vast_index_is_refused_before_it_is_built():
    tracemalloc.start()
    try:
        with refused("file.too_large", mib=pytest.approx(4578, abs=0.5)):
            open_campaign(Path(__file__).parents[1] / "faults" / "huge_index.nc")
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
