import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from geoxr.errors import GeoxrError
from geoxr.intake.columns import find_column
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.io.open import open_campaign
from tests.said import warned

pytestmark = pytest.mark.slow

REPORT = """LABORATÓRIO DE SOLOS;;;;;
Cliente:;João;Data:;12/03/2024;;
;;;;;
Amostra;Prof.;Latitude;Longitude;Prod;P
;cm;;;t/ha;mg/dm³
101;0-20;-24,9551;-53,4552;3,2;12,3
102;0-20;-24,9561;-53,4562;3,4;<0,5
103;0-20;-24,9571;-53,4542;2,9;-
Média;;;;3,2;12,3
Responsável técnico:;Maria Silva;CREA 1234;;;
"""


def test_a_brazilian_laboratory_report_survives_netcdf(read, tmp_path):
    with warned("reading.notes_left_out", row=9, more=1):
        ds = read(REPORT.encode("cp1252"), na_values="<0,5")
    ds.to_netcdf(tmp_path / "a.nc")
    ds = xr.load_dataset(tmp_path / "a.nc")
    production = ds[find_column(ds, "Prod (t/ha)")]
    assert production.to_series().to_dict() == {101: 3.2, 102: 3.4, 103: 2.9}
    assert production.units == "t/ha"
    np.testing.assert_array_equal(ds[find_column(ds, "P")], [12.3, np.nan, np.nan])
    assert stated_crs(ds).to_epsg() == 32722


@pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")
@pytest.mark.parametrize(
    ("name", "sites", "coordinates", "epsg"),
    [
        ("lasrosas.txt", 3443, {"long": "longitude", "lat": "latitude"}, 32720),
        ("gartner.txt", 4949, {"long": "longitude", "lat": "latitude"}, 32615),
        ("pampas_wheat.csv", 5982, {}, None),
        ("barley.csv", 7394, {"X": "x", "Y": "y"}, None),
        ("soja98.csv", 256, {"X": "x", "Y": "y"}, None),
        ("camg.csv", 178, {"east": "x", "north": "y"}, None),
    ],
)
def test_published_fields_open_with_no_options(shared, name, sites, coordinates, epsg):
    path = shared / "data" / "external" / name
    ds = open_campaign(path)
    frame = pd.read_csv(path, sep="\t" if epsg else ",")
    assert ds.sizes == {"site": sites}
    for column in frame:
        values = pd.Series(ds[coordinates.get(column, column)].values, name=column)
        pd.testing.assert_series_equal(values, frame[column], check_dtype=False, rtol=1e-12)
    assert (stated_crs(ds) and stated_crs(ds).to_epsg()) == epsg
    assert 100 < np.ptp(ds.x.values) < 1200


STARTS = [
    *[b"", b"x,y,P\n", b"lon;lat\n", b"\xff\xfe", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"],
    *[b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"SQLite format 3\0", b"\0\0\x27\x0a", b'{"type":'],
]
CELLS = st.sampled_from(
    [
        *["x", "y", "lat", "lon", "id", "site", "crs", "P (t/ha)", "Total", "mg/dm3", "é", "/"],
        *["", "", " ", "NA", "-", "#", '"', '""', "sep=", "ND", "a:", "POINT (1 2)", "24°57'S"],
        *["0", "1", "2", "-53.4", "-24,9", "1.234", "1,234", "5%", "1e400", "inf", "9" * 20],
    ]
)


def opens_or_refuses(path):
    with contextlib.suppress(GeoxrError):
        ds = open_campaign(path)
        assert ds.x.dims == ds.y.dims == ("site",)
        assert ds.x.dtype == ds.y.dtype == np.float64
        assert ds.get_index("site").is_unique


@pytest.mark.filterwarnings("ignore::geoxr.errors.GeoxrWarning")
class TestAnyFileGivesAResultOrAGeoxrError:
    @settings(max_examples=300)
    @given(start=st.sampled_from(STARTS), rest=st.binary(max_size=200))
    def test_bytes(self, write, start, rest):
        opens_or_refuses(write(start + rest))

    @settings(max_examples=400)
    @given(
        header=st.sampled_from([[], ["x", "y"], ["id", "lon", "lat", "P"], ["", "x", "y", ""]]),
        rows=st.lists(st.lists(CELLS, max_size=4), max_size=6),
        separator=st.sampled_from(",;\t "),
    )
    def test_jumbled_cells(self, write, header, rows, separator):
        opens_or_refuses(write("".join(separator.join(row) + "\n" for row in [header, *rows])))

    @settings(max_examples=150)
    @given(
        kind=st.sampled_from(["text", "geojson"]), at=st.integers(0, 999), new=st.binary(max_size=2)
    )
    def test_a_good_file_with_one_flaw(self, write, layer, kind, at, new):
        data = (REPORT if kind == "text" else layer.to_json()).encode()
        at %= len(data)
        opens_or_refuses(write(data[:at] + new + data[at + 1 :]))
