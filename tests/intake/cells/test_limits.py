import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoxr
from geoxr.intake.cells.limit_cells import is_non_detect, limit_in
from geoxr.intake.cells.limits import as_written, censoring_of
from geoxr.intake.columns import measurements, require_clean
from tests.said import heard, refused, stored, warned

SITES = {"id": ["A", "B", "C", "D"], "x": [0, 100, 200, 300], "y": [0, 90, 0, 90]}
CELLS = ["<0.1", "2.5", ">500", ""]
NAME = "Cd (mg_kg)"


def cells(ds, name=NAME):
    return as_written(ds, name).tolist()


@pytest.fixture
def frame():
    return pd.DataFrame(SITES | {"Cd (mg/kg)": CELLS, "pH": [5.5, 6.1, 6.2, 5.9]})


@pytest.fixture
def ds(frame):
    return geoxr.campaign(frame)


def test_the_ways_to_write_a_limit():
    below = "<0.1|< 0.1|≤0.1|<=0.1|＜0.1|<\xa00.1|<LD 0.1|< L.Q. (0.1)|<LOD=0.1|ND (<0.1)|ND<0.1|"
    below += "n.d. (0.1)|<0.1 (LD)|<0.1*|'<0.1|<MDL: 0.1"
    assert {limit_in(cell) for cell in below.split("|")} == {(-1, "0.1")}
    assert {limit_in(cell) for cell in (">1.200", "≥ 1.200", ">= 1.200")} == {(1, "1.200")}
    others = ["ND1", "ND 2", "<2mm", "20-40", "<1.2.3", "0.1", "LD 5", "<", "<>3", "ND >5", "(2)"]
    assert not any(map(limit_in, others))
    assert all(map(is_non_detect, ["ND", "n.d.", "<LD", "< LOQ", "BDL", "Não detectado", "<"]))
    assert not any(map(is_non_detect, ["NA", "LD", "<0.1", "lost", ""]))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".geojson", ".nc", ".exported.csv"])
def test_every_kind_of_file_gives_the_limits_and_their_sides(frame, ds, tmp_path, suffix):
    path = tmp_path / f"lab{suffix}"
    if suffix == ".csv":
        frame.replace(r"\.", ",", regex=True).to_csv(path, sep=";", decimal=",", index=False)
    elif suffix == ".xlsx":
        frame.replace({"2.5": 2.5}).to_excel(path, index=False)
    elif suffix == ".geojson":
        point = {"type": "Point", "coordinates": [-53.4, -24.9]}
        rows = frame.drop(columns=["x", "y"]).replace({"2.5": 2.5}).to_dict("records")
        features = [{"type": "Feature", "geometry": point, "properties": row} for row in rows]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        ds.spatlm.export(path)
    read = geoxr.open_campaign(path)
    np.testing.assert_array_equal(read[NAME], [0.1, 2.5, 500, np.nan])
    assert censoring_of(read, NAME).tolist() == [-1, 0, 1, 0]
    assert read[NAME].attrs["ancillary_variables"] == "Cd_censored"
    assert measurements(read) == [NAME, "pH"]
    assert read.attrs["geoxr_format_version"] == 3
    assert cells(geoxr.open_campaign(path, na_values="<0.1")) == ["", *CELLS[1:]]


def test_the_file_settles_the_decimal_mark_of_a_limit(tmp_path):
    (tmp_path / "a.csv").write_text("x;y;P;V\n1,5;2;>1.200;<5%\n3,5;4;950;60%\n")
    ds = geoxr.open_campaign(tmp_path / "a.csv")
    assert (cells(ds, "P"), cells(ds, "V"), ds.V.units) == ([">1200", "950"], ["<5", "60"], "%")


def test_classes_labels_and_coordinates_are_no_limits():
    table = SITES | {"slope": ["<5", ">5"] * 2, "class": ["1", "2", ">2", "1"]}
    ds = geoxr.campaign(table | {"layer": ["≤20", "30"] * 2, "P": [1, 2, 3, 4]}, by="layer")
    assert (ds.slope.dtype.kind, ds["class"].dtype.kind) == ("O", "O")
    assert ds.layer.values.tolist() == ["30", "≤20"]
    with refused("coordinates.not_a_number", cell="<5"):
        geoxr.campaign(SITES | {"x": ["1.5", "<5", "2", "3"]})


@pytest.mark.parametrize("limit", [0.2, "0,2", {"Cd": 0.2}, "cd=0.2", ["Pb=3", "0.2"]])
def test_a_cell_without_its_limit_asks_for_it(frame, tmp_path, limit):
    frame.iloc[3, 3] = "<LD"
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    with refused("detection.no_limit", cell="<LD", site="D", name="Cd"):
        require_clean(unsettled := geoxr.open_campaign(path), NAME)
    for ds in (
        geoxr.campaign(SITES).spatlm.join(path, on="id", detection_limit=limit),
        geoxr.campaign(SITES).spatlm.join(frame, on="id", detection_limit=limit),
        geoxr.open_campaign(path, detection_limit=limit),
        geoxr.campaign(frame, detection_limit=limit),
        geoxr.campaign(unsettled, detection_limit=limit),
    ):
        assert cells(ds) == [*CELLS[:3], "<0.2"]
    assert cells(geoxr.open_campaign(path, na_values="<LD")) == CELLS


@pytest.mark.parametrize("limit", ["low", True, [0.1, 0.2], {"Cd": None}, np.nan])
def test_a_limit_that_is_no_number_is_refused(frame, limit):
    with refused("detection.bad_limit"):
        geoxr.campaign(frame, detection_limit=limit)


def test_marks_follow_a_selection_a_new_name_and_a_plain_table(ds):
    assert cells(ds.isel(site=[2, 0])) == [">500", "<0.1"]
    assert censoring_of(ds.sel(site=["B", "D"]), NAME) is None
    assert cells(ds.rename({NAME: "c"}), "c") == CELLS
    assert cells(ds.assign({NAME: ("site", 10 * ds[NAME].values)}))[0] == "<1"
    assert cells(geoxr.campaign(ds.to_dataframe())) == CELLS
    assert cells(geoxr.campaign(ds, crs="local")) == CELLS
    with refused("detection.lost_marks"):
        censoring_of(ds[[NAME]], NAME)


def test_a_column_of_the_user_in_which_1_means_below_stays_as_it_is():
    ds = geoxr.campaign(SITES | {"P": [1.0, 2, 3, 4], "P_censored": [1, 0, 0, 0]})
    assert censoring_of(ds, "P") is None
    both = geoxr.campaign(SITES | {"P": CELLS, "P_censored": [1, 0, 0, 0]})
    assert (cells(both, "P"), measurements(both)) == (CELLS, ["P", "P_censored"])


def test_a_computed_column_has_the_sides_that_its_function_gives(ds):
    def sides(values):
        return censoring_of(ds.assign(new=ds[NAME].copy(data=values)), "new")

    values = ds[NAME].values
    assert sides(np.log(values)).tolist() == [-1, 0, 1, 0]
    assert sides(1 / values).tolist() == [1, 0, -1, 0]
    assert sides(values * [0.5, 1, 1, 1]) is None
    with refused("detection.derived"):
        sides(np.abs(values - 2))
    # Such a column stops nothing until it is used.
    again = geoxr.campaign(ds.assign(new=ds[NAME].copy(data=np.abs(values - 2))), crs="local")
    with refused("detection.derived"):
        censoring_of(again, "new")
    with refused("detection.lost_marks"):
        censoring_of(geoxr.campaign(SITES | {"Cd": ds[NAME]}), "Cd")


def test_seasons_keep_their_own_marks_and_cannot_be_averaged(frame):
    later = frame.assign(year=2, **{"Cd (mg/kg)": ["3", "<2", "4", "5"]})
    ds = geoxr.campaign(pd.concat([frame.assign(year=1)[1:], later]), by="year").sortby("site")
    expected = [["", *CELLS[1:]], ["3", "<2", "4", "5"]]
    assert cells(ds) == cells(geoxr.campaign(SITES).spatlm.join(ds, on="site")) == expected
    assert cells(ds.sel(year=2)) == expected[1]
    more = ds.spatlm.join({"id": SITES["id"], "year": 0, "Cd (mg/kg)": ["<7"] * 4}, by="year")
    assert cells(more) == [["<7"] * 4, *expected]
    assert more.Cd_censored.dtype == np.int8
    with refused("detection.unfit_marks"), xr.set_options(keep_attrs=True):
        censoring_of(ds.mean("year"), NAME)


def test_batches_make_one_column_unless_a_limit_meets_a_value():
    ds = geoxr.campaign(SITES).spatlm.join({"id": ["A", "B"], "P": [2.0, 3.5]})
    both = ds.spatlm.join({"id": ["D", "C"], "P": ["<2", "7.5"]})
    assert (cells(both, "P"), measurements(both)) == (["2", "3.5", "7.5", "<2"], ["P"])
    with warned("join.renamed"):
        apart = both.spatlm.join({"id": ["A"], "P": ["<2"]})
    assert (cells(apart, "P")[0], cells(apart, "P_2")[0]) == ("2", "<2")
    again = both.drop_vars("P").spatlm.join({"id": SITES["id"], "P": [1.5, 2, 3, 4]})
    assert list(again) == ["P"]


def test_a_mean_of_limits_is_a_limit_and_a_mixed_one_is_pointed_out(frame):
    sites = geoxr.campaign(SITES)
    with heard() as said:
        assert cells(sites.spatlm.join(frame.drop(columns="id"))) == CELLS
    assert not said
    points = {"x": [0, 1, 100, 101], "y": [0, 0, 90, 90], "P": ["<1", "<3", "<1", "6"]}
    with warned("detection.averaged", count=1):
        assert cells(sites.spatlm.join(points, radius=5), "P") == ["<2", "3.5", "", ""]


def test_describe_counts_the_limits(ds):
    described = ds.isel(site=[0, 1, 3]).spatlm.describe()
    assert described.describe_variable.values.tolist() == [NAME, "pH"]
    figures = stored(described, "describe")["detection.counted"].figures
    assert (figures["count"], figures["total"], figures["low"]) == (1, 2, 0.1)
