from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from geoxr.cli import main
from geoxr.io.open import open_campaign
from geoxr.io.places.boundary import read_boundary
from geoxr.io.places.targets import read_targets
from tests.said import refused

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
FAULTS = Path(__file__).parents[2] / "faults"
VALUES = [5.85, 2.45, 6.89, 4.55, 4.99, 5.57, 7.06, 7.41, 7.11, 2.62, 3.25, 5.83]


def test_geoeas():
    ds = open_campaign(FAULTS / "geoeas.dat")
    assert ds.clay.values.tolist() == VALUES
    assert (ds.x[0], ds.y[0]) == (63.7, 27.0)


def test_geoeas_with_units_a_grid_size_and_its_missing_code(read):
    ds = read(
        'A 6" core\r\n3 10 10 1\r\nX     m\r\nY     m\r\nLead, total\r\n1 2 1E31\r\n3 4 5\r\n'
    )
    np.testing.assert_array_equal(ds["Lead, total"], [np.nan, 5])
    assert ds.x.attrs["units"] == "m"


def test_geoeas_as_a_boundary_and_as_points(write, plot):
    path = write("Edge\n2\nx\ny\n0 0\n100 0\n100 100\n0 100\n")
    assert read_boundary(path, plot).area == 10_000
    assert read_targets(path, plot).x.values.tolist() == [0, 100, 100, 0]


@pytest.mark.parametrize("extra", ["", ",900", ",900,1,Good"])
def test_a_yield_monitors_export(read, extra):
    ds = read((FAULTS / "monitor_no_header.txt").read_text().replace(",900\n", extra + "\n"))
    assert ds["flow (lb_s)"].values.tolist() == VALUES
    assert (ds.longitude[0], ds.latitude[0], ds.crop[0]) == (-53.446815, -24.948774, "CORN WHITE")
    assert ds["swath (in)"].attrs["units"] == "in"
    assert len(ds.data_vars) == 12 + extra.count(",")


@pytest.mark.parametrize(
    "text", ["1,2,3\n4,5,6\n", "1,2,3,low,A\n4,5,6,high,B\n", "S1;1,5;2;a\nS2;4;5;b\n", "1," * 16]
)
def test_a_first_record_is_never_taken_for_the_header(read, text):
    with refused("reading.no_header"):
        read(text)


@pytest.mark.parametrize("top", ["", "Safra 2024\n\n", "a;b;c;d\n", "x;y;1999;2000\n"])
@pytest.mark.parametrize("names", ["x, y, P (ppm), soil", ["x", "y", "P (ppm)", "soil"]])
def test_names_for_a_text_table(read, top, names):
    ds = read(top + "1,5;2;;\n4;5;6,5;clay\n7;8;9;sand\n", names=names)
    assert ds.x.values.tolist() == [1.5, 4, 7]
    np.testing.assert_array_equal(ds["P (ppm)"], [np.nan, 6.5, 9])


def test_names_for_a_workbook(xlsx):
    ds = open_campaign(xlsx(Solo=[["A", 1, 2, 3.5], ["B", 4, 5, 6.5]]), names="id,x,y,z")
    assert ds.z.to_series().to_dict() == {"A": 3.5, "B": 6.5}


@pytest.mark.parametrize("names", ["x,y", "x,y,z,w"])
def test_names_must_match_the_columns(read, xlsx, names):
    with refused("reading.wrong_count_of_names", cells=3):
        read("1,2,3\n4,5,6\n", names=names)
    with refused("reading.wrong_count_of_names", cells=3):
        open_campaign(xlsx(Solo=[[1, 2, 3]]), names=names)


@pytest.mark.parametrize("names", ["x", 3, [1, 2, 3], []])
def test_names_that_are_no_list_of_names(read, names):
    with refused("reading.bad_names"):
        read("1,2,3\n", names=names)


def test_names_on_the_command(tmp_path):
    path = tmp_path / "field.txt"
    pd.DataFrame(np.random.default_rng(0).uniform(0, 99, (20, 3))).to_csv(
        path, header=False, index=False
    )
    command = ["analyze", str(path), "--out", str(tmp_path), "--formula", "z ~ 1"]
    assert '--names "x,y,yield"' in CliRunner().invoke(main, command).output
    command += ["--names", "x,y,z", "--skip", "select,bootstrap,predict,report"]
    assert CliRunner().invoke(main, command).exit_code == 0
    assert open_campaign(tmp_path / "results.nc").z.size == 20


def test_a_yield_monitors_export_from_a_spreadsheet_with_a_gap_in_its_first_record(read):
    text = (FAULTS / "monitor_no_header.txt").read_text().replace("5.85", "")
    ds = read(text.replace(",", ";").replace(".", ","))
    np.testing.assert_array_equal(ds["flow (lb_s)"], [np.nan, *VALUES[1:]])
