import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from geoxr import GeoxrWarning, campaign, open_campaign
from tests.said import warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
FAULTS = Path(__file__).parents[1] / "faults"
LINES = ["4.1", "4.10", "4.2", "4.11", "4.125"]


def table(header, cells, mark=","):
    rows = [["x", "y", header], *([k, k % 3, cell] for k, cell in enumerate(cells))]
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def test_lines_with_dotted_numbers_each_get_a_mean():
    ds = open_campaign(FAULTS / "dotted_lines.csv")
    warnings.filterwarnings("ignore", "There is little or no spatial|The nugget is on its bound")
    means = (
        ds.spatlm.fit("yield ~ line + rep", method="reml")
        .spatlm.means("line")
        .means_estimate.to_series()
    )
    assert len(means) == 5
    assert (means["4.1"], means["4.10"]) == pytest.approx((3.02, 7.08), abs=0.05)


@pytest.mark.parametrize("kind", ["csv", "spaces", "xlsx", "geojson", "gpkg", "shp", "frame", "nc"])
def test_in_every_format(kind, write, xlsx, tmp_path):
    frame = pd.DataFrame({"x": range(5), "y": [0, 1, 2, 0, 1], "line": LINES})
    path = tmp_path / f"field.{kind}"
    if kind in ("csv", "spaces"):
        path = write(table("line", LINES, "," if kind == "csv" else " "))
    elif kind == "xlsx":
        cells = [cell if cell == "4.10" else float(cell) for cell in LINES]
        path = xlsx(Plots=[["x", "y", "line"], *([k, k, cell] for k, cell in enumerate(cells))])
    elif kind == "nc":
        campaign(frame).to_netcdf(path)
    elif kind != "frame":
        points = gpd.points_from_xy(frame.x + 240_000, frame.y + 7_236_000)
        gpd.GeoDataFrame(frame[["line"]], geometry=points, crs=32722).to_file(path)
    ds = campaign(frame) if kind == "frame" else open_campaign(path, crs="local")
    assert ds.line.values.tolist() == LINES


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Genótipo", ["4,1", "4,10"]),
        ("line", ["4.10", "4.2", "4.3"]),
        ("line", ["4.1"] * 400 + ["4.10"]),
        ("line", ["4"] * 400 + ["4.1", "4.10"]),
        ("material", ["4.1", "4.10", "4.2", "5.1"] * 3),
        ("stake", [f"{group}.{count}" for group in (1, 2) for count in range(1, 13)]),
        ("entry", ["1E2", "10E1", "100"]),
        ("barcode", ["20240000000000001", "20240000000000002"]),
    ],
)
def test_labels_keep_their_spelling(read, header, cells):
    assert read(table(header, cells, ";"))[header].values.tolist() == cells


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("yield", ["4.1", "4.10", "4.2"] * 3),
        ("grain (t)", ["4.1", "4.10", "4.2"] * 3),
        ("plot weight", ["4.1", "4.10"]),
        ("z", ["4.1", "4.10", "3.2", "5.5"]),
        ("z", ["4.1", "4.10", "3.25", "5.57"] * 2),
        ("z", ["4.1", "4.2", "4.3", "4.10", "4.20", "4.30"] * 2),
        ("treatment", ["0.5", "0.50", "1.5", "1.50"]),
        ("treatment", ["1.25", "1.50", "1.75"]),
    ],
)
def test_measurements_stay_numbers(read, header, cells):
    assert read(table(header, cells))[header].values.tolist() == list(map(float, cells))


def test_measurements_typed_with_varied_decimals_stay_numbers():
    rng = np.random.default_rng(0)
    columns = {
        f"z{k}": [f"{value:.{rng.integers(1, 3)}f}" for value in rng.normal(4.3, 0.3, 20)]
        for k in range(200)
    }
    ds = campaign({"x": range(20), "y": range(20), **columns})
    assert {each.dtype.kind for each in ds.data_vars.values()} == {"f"}


@pytest.mark.parametrize(("header", "site"), [("id", None), ("tag", "tag")])
@pytest.mark.parametrize("cells", [["4.1", "4.10", "7.35"], ["4.01", "4.10", "4.20"]])
def test_as_site_labels(read, header, site, cells):
    assert read(table(header, cells), site=site).site.values.tolist() == cells
    frame = {"x": [0, 1, 2], "y": [0, 1, 0], header: cells}
    assert campaign(frame, site=site).site.values.tolist() == cells


def test_as_labels_of_a_dimension(read):
    ds = read("x,y,cut,z\n0,0,4.1,1\n0,0,4.10,2\n0,0,4.35,3\n", by="cut")
    assert ds.z.squeeze().to_series().to_dict() == {"4.1": 1, "4.10": 2, "4.35": 3}
    ds = read("x,y,level,z\n0,0,0.10,1\n0,0,0.20,2\n1,0,0.1,3\n", by="level")
    assert ds.level.values.tolist() == [0.1, 0.2]


def test_one_depth_with_two_spellings_gets_a_warning():
    with pytest.warns(GeoxrWarning, match="'0 - 20'") as caught:
        open_campaign(FAULTS / "depth_spelling.csv", by="depth")
    assert len(caught) == 1


def test_depths_that_differ_get_none(read):
    with warnings.catch_warnings(action="error"):
        read("x,y,depth,z\n0,0,0-2.5,1\n0,0,0-25,2\n0,0,2.5-5,3\n", by="depth")


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        (["4.1", "4.10", "7.35"], ["4.10", "7.35", "4.1"], [2, 0, 1]),
        (["4.1", "4.10", "7.35"], ["4.10", "7.35"], [np.nan, 0, 1]),
        (["4.1", "4.10", "7.125"], ["4.1", "7.125"], [0, np.nan, 1]),
        (["4.1", "4.2", "7.35"], ["4.10", "4.1", "7.35"], [1, np.nan, 2]),
        (["4.01", "4.10", "4.20"], ["4,20", "4,10", "4,01"], [2, 1, 0]),
        (["4.01", "4.10", "4.20"], ["4.2", "4.1", "4.01"], [2, 1, 0]),
    ],
)
@pytest.mark.parametrize(("header", "site"), [("tag", "tag"), ("id", None)])
def test_as_keys_of_a_join(read, write, ours, theirs, expected, header, site):
    warnings.filterwarnings("ignore", "In lab.csv, no (row|site) matches")
    lab = write(f"{header};P\n" + "".join(f"{c};{k}\n" for k, c in enumerate(theirs)), "lab.csv")
    ds = read(table(header, ours), site=site).spatlm.join(lab, on=header)
    np.testing.assert_array_equal(ds.P, expected)


def test_a_join_keeps_the_labels_of_its_dimension_and_compares_their_spellings(read, write):
    ds = read("id,x,y\n1,0,0\n")
    joined = ds.spatlm.join(write("id,cut,P\n1,4.1,1\n1,4.10,2\n1,4.35,3\n", "a.csv"), by="cut")
    assert joined.cut.values.tolist() == ["4.1", "4.10", "4.35"]
    ds = ds.spatlm.join({"id": [1], "depth": ["0-20"], "P": [3]}, by="depth")
    with warned("campaign.labels_alike", dim="depth"):
        ds.spatlm.join({"id": [1], "depth": ["0 a 20"], "K": [3]}, by="depth")


def test_a_factor_whose_labels_merged_gets_a_warning(read):
    cells = ["4.1"] * 10 + ["4.10"] + ["4.2"] * 9
    ds = read(table("kind", cells)).assign(z=("site", np.random.default_rng(0).normal(size=20)))
    with pytest.warns(GeoxrWarning) as caught:
        ds.spatlm.fit("z ~ C(kind)")
    assert any("4.1 and 4.10" in str(each.message) for each in caught)
    assert read(table("kind code", cells))["kind code"].values.tolist() == cells
