import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoxr
from geoxr import campaign, open_campaign
from tests.said import Count, refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
SITES = campaign(
    {"Ponto": ["P3", "P1", "P20"], "x": [0, 9, 5], "y": [0, 0, 7], "strip": list("aab")}
)
LAB = {"ponto": ["p020", " P 01", "P003"], "P (mg/dm3)": [20, 1, 3]}
YEARS = {"ponto": ["P1", "P3", "P20", "P1"], "year": [1, 1, 1, 2], "crop": list("sssm")}


def test_case_padding_and_zeros_do_not_defeat_labels():
    before = SITES.copy(deep=True)
    for on in ("ponto", None):
        ds = SITES.spatlm.join(LAB, on=on)
        assert ds["P (mg_dm3)"].to_series().to_dict() == {"P3": 3, "P1": 1, "P20": 20}
        assert list(ds) == ["strip", "P (mg_dm3)"]
        assert ds["P (mg_dm3)"].attrs["units"] == "mg/dm3"
    xr.testing.assert_identical(SITES, before)


@pytest.mark.parametrize("labels", [["07", "010"], [7.0, 10.0], ["7.0", "10"]])
def test_numbers_match_however_they_are_written(labels):
    ds = campaign({"id": [10, 7], "x": [0, 1], "y": [0, 1]})
    assert ds.spatlm.join(pd.DataFrame({"id": labels, "K": [1, 2]})).K.values.tolist() == [2, 1]


def test_labels_that_differ_only_in_case_or_a_decimal_zero_stay_apart():
    labels = ["a", "A", "p1.05", "p1.5"]
    ds = campaign({"id": labels, "x": range(4), "y": 0})
    assert ds.spatlm.join({"id": labels[::-1], "K": range(4)}).K.values.tolist() == [3, 2, 1, 0]


def test_both_sides_are_reported_and_no_site_is_dropped():
    lab = {"ponto": ["blank", "P1", "blank"], "K": [0, 5, 0], "note": list("abc")}
    with warned("join.unmatched", rows=2, labels=["blank"], sites=["P3", "P20"], total=3):
        ds = SITES.spatlm.join(lab)
    np.testing.assert_array_equal(ds.K, [np.nan, 5, np.nan])
    assert ds.note.values.tolist() == ["", "b", ""]


def test_a_laboratorys_report(write, xlsx):
    rows = [
        ["Cliente:", "João", "Amostra:", "solo"],
        ["Cod", "pH", "P", "K"],
        ["", "", "ppm", "ppm"],
    ]
    rows += [["P1", "5,5", "<1", 3], ["P3", 6, 2, 4], ["P20", 7, 3, 5], ["Média", 6, 2, 4]]
    text = "\n".join(";".join(map(str, row)) for row in rows)
    for path in (write(text), xlsx(Capa=[["a", "b"], ["c", "d"]], Solo=rows)):
        with warned("reading.notes_left_out", text="Média"):
            ds = SITES.spatlm.join(path, on="cod", na_values="<1")
        assert ds.pH.values.tolist() == [6, 5.5, 7]
        np.testing.assert_array_equal(ds["P (ppm)"], [2, np.nan, 3])


def test_years_as_headers(write):
    ds = SITES.spatlm.join(write("ponto,1999,2000\nP1,1,2\nP3,3,4\nP20,5,6\n"))
    assert ds["2000"].values.tolist() == [4, 2, 6]


def test_other_columns_of_the_campaign_as_keys():
    assert SITES.spatlm.join({"Strip": ["B", "A"], "N": [9, 0]}, on="Strip").N.values.tolist() == [
        0,
        0,
        9,
    ]
    plots = campaign({"x": range(3), "y": 0, "row": [1, 1, 2], "col": [1, 2, 1]})
    book = {"row": [2, 1, 1], "col": [1, 2, 1], "z": [3, 2, 1]}
    assert plots.spatlm.join(book, on=["row", "col"]).z.values.tolist() == [1, 2, 3]


def test_columns_are_chosen_and_renamed():
    lab = LAB | {"K": [1, 2, 3]}
    assert list(SITES.spatlm.join(lab, columns="K")) == ["strip", "K"]
    ds = SITES.spatlm.join(lab, columns={"P": "phosphorus"})
    assert (list(ds), ds.phosphorus.units) == (["strip", "phosphorus"], "mg/dm3")


def test_duplicates_need_by():
    with refused("campaign.repeated_row"):
        SITES.spatlm.join(YEARS)
    ds = SITES.spatlm.join(YEARS, by="year")
    assert ds.crop.values.tolist() == [["s", "s", "s"], ["", "m", ""]]
    assert (ds.attrs["geoxr_format_version"], SITES.attrs["geoxr_format_version"]) == (2, 1)


def test_sources_with_other_years_add_them():
    ds = SITES.spatlm.join(YEARS, by="year")
    ds = ds.spatlm.join(LAB | {"year": ["0", "2", "2"]}, by="year", columns={"P": "P"})
    assert ds.year.values.tolist() == [0, 1, 2]
    assert ds.crop.sel(site="P1").values.tolist() == ["", "s", "m"]
    np.testing.assert_array_equal(ds.P.sel(site="P1"), [np.nan, np.nan, 1])


def test_one_years_table_and_one_years_campaign():
    farm = SITES.spatlm.join(YEARS, by="year")
    assert list(farm.spatlm.join(LAB | {"year": 0})) == ["strip", "crop", "P (mg_dm3)"]
    second = farm.drop_vars("crop").sel(year=2).spatlm.join(YEARS, by="year")
    assert second.crop.values.tolist() == ["", "m", ""]


def test_a_name_that_is_taken_is_completed_or_else_kept():
    with warnings.catch_warnings(action="ignore"):
        ds = SITES.spatlm.join({"ponto": ["P1"], "K": [1]})
        ds = ds.spatlm.join({"ponto": ["P1", "P3", "P20"], "K": [1, 3, 20]})
    assert ds.K.values.tolist() == [3, 1, 20]
    with warned("join.renamed", new=["K_2"]):
        ds = ds.spatlm.join({"ponto": ["P1", "P3", "P20"], "K": [7, 8, 9]})
    assert (ds.K.values.tolist(), ds.K_2.values.tolist()) == ([3, 1, 20], [8, 7, 9])


def test_a_dataset_brings_its_dimensions(tmp_path):
    other = SITES.spatlm.join(YEARS, by="year").isel(site=[2, 0, 1]).assign(K=("site", [20, 3, 1]))
    other.to_netcdf(tmp_path / "a.nc")
    for source, on in [(other, "site"), (tmp_path / "a.nc", "Ponto"), (other, None)]:
        ds = SITES.spatlm.join(source, on=on)
        assert (ds.K.values.tolist(), ds.crop[1].values.tolist()) == ([3, 1, 20], ["", "m", ""])


def test_a_series_is_joined_by_its_index():
    series = pd.Series([1, 3, 20], pd.Index(["P1", "P3", "P20"], name="ponto"), name="K")
    assert SITES.spatlm.join(series).K.values.tolist() == [3, 1, 20]


def test_results_still_hold_after_a_join():
    fit = geoxr.datasets.load("oxford").spatlm.fit()
    ds = fit.spatlm.join({"site": fit.site.values, "new": fit.P.values})
    ds.spatlm.validate()
    xr.testing.assert_equal(ds.drop_vars("new"), fit)


@pytest.mark.parametrize(
    ("source", "options", "code"),
    [
        (LAB, {"on": "code"}, "column.unknown_in_option"),
        ({"code": ["P1"], "K": [1]}, {}, "join.no_labels_or_coordinates"),
        ({"ponto": [1, 2], "K": [1, 2]}, {}, "join.no_label_matches"),
        ({"ponto": ["P1"]}, {}, "column.none_to_join"),
        (LAB, {"radius": 5}, "join.radius_with_labels"),
        (LAB, {"radius": -5}, "argument.bad_number"),
        (LAB, {"sheet": "a"}, "reading.option_does_not_apply"),
        (LAB, {"how": "left"}, "option.unknown"),
        (LAB | {"strip": "a"}, {"by": "strip"}, "join.dimension_name_taken"),
        (LAB, {"by": "ponto"}, "join.labels_as_dimension"),
        (pd.DataFrame(LAB)[:0], {}, "join.no_rows"),
        (5, {}, "source.wrong_type"),
        ("absent.csv", {}, "file.absent"),
    ],
)
def test_refusals(source, options, code):
    with refused(code):
        SITES.spatlm.join(source, **options)


class TestPositionsAndResultsOnTwoSheets:
    GPS = (("Ponto", "x", "y"), (1, 0, 0), (2, 9, 0), (3, 5, 7))
    DEPTHS = (("Ponto", "prof", "P"), (1, 10, 5), (1, 20, 4), (2, 10, 7), (3, 10, 9))

    def test_they_open_as_one_campaign_or_as_points(self, xlsx):
        lab = [["Laudo"], ["Amostra", "P"], ["003", 9], ["001", 5], ["002", 7]]
        path = xlsx(Capa=[["id", "Cliente"], [77, "b"]], Lab=lab, GPS=self.GPS)
        ds = open_campaign(path)
        assert ds.to_dataframe().to_dict("list") == {"P": [5, 7, 9], "x": [0, 9, 5], "y": [0, 0, 7]}
        assert geoxr.io.places.targets.read_targets(path, ds).P.values.tolist() == [5, 7, 9]
        assert not list(open_campaign(path, sheet="GPS"))

    def test_several_rows_for_a_site_need_by(self, xlsx):
        path = xlsx(GPS=self.GPS, Lab=self.DEPTHS)
        with warned("source.sheet_left_out", sheet="Lab"):
            assert not list(open_campaign(path))
        np.testing.assert_array_equal(
            open_campaign(path, by="prof").P, [[5, 7, 9], [4, np.nan, np.nan]]
        )

    @pytest.mark.parametrize("key", ["Nº", "Código"])
    def test_any_column_that_both_have_may_link_them(self, xlsx, key):
        path = xlsx(GPS=[(key, "x", "y"), *self.GPS[1:]], Lab=[[key, "P"], [2, 7], [1, 5], [3, 9]])
        assert open_campaign(path).P.values.tolist() == [5, 7, 9]


def test_the_text_of_rows_that_match_no_site_does_not_spoil_a_column():
    lab = {"ponto": ["P1", "P3", "P20", "blank"], "K": ["1.5", "3", "20", "ND"]}
    with warned("join.unmatched", rows=1):
        assert SITES.spatlm.join(lab).K.values.tolist() == [3, 1.5, 20]


def test_a_stray_cell_in_one_batch_leaves_one_column_that_names_it(tmp_path):
    ds = campaign({"id": range(1, 13), "x": range(12), "y": [0, 5] * 6})
    for name, labels in [("a.csv", range(1, 7)), ("b.csv", range(7, 13))]:
        rows = (f"{k},{ {3: '<2', 9: '2o'}.get(k, k + 0.5) }\n" for k in labels)
        (tmp_path / name).write_text("id,P\n" + "".join(rows))
    with warned("join.unmatched", sites=Count(6)):
        ds = ds.spatlm.join(tmp_path / "a.csv")
    ds = ds.spatlm.join(tmp_path / "b.csv")
    assert list(ds) == ["P"]
    with refused("column.stray_cell", cell="2o", row=4):
        ds.spatlm.fit("P ~ 1")
    assert ds.P.sel(site=3) == "<2"


def test_labelled_samples_that_are_mixed_by_position_are_pointed_out():
    sites = {"id": range(1, 7), "x": [0, 100, 200, 300, 400, 410], "y": [0, 9] * 3}
    ds, lab = campaign(sites), sites | {"x": np.add(sites["x"], 3), "K": np.arange(6.0)}
    with warned("join.mixed_samples", column="id"):
        ds.spatlm.join(lab)
    assert ds.spatlm.join(lab, on="id").K.values.tolist() == list(range(6))


def test_a_later_batch_warns_only_of_the_sites_that_no_batch_has():
    ds = campaign({"id": range(1, 7), "x": range(6), "y": [0, 5] * 3, "P": [1, 2] + [np.nan] * 4})
    with warned("join.unmatched", sites=["6"], total=6):
        ds.spatlm.join({"id": [3, 4, 5], "P": [3, 4, 5]})
    with warned("join.unmatched", sites=Count(3)):
        ds.spatlm.join({"id": [3, 4, 5], "K": [3, 4, 5]})


@pytest.mark.parametrize(
    ("old", "new"), [("P", "P (mg/dm3)"), ("P (ppm)", "P"), ("P (ppm)", "P [mg/kg]"), ("pH", "PH")]
)
def test_a_header_that_differs_only_in_units_or_case_is_pointed_out(old, new):
    ds = SITES.spatlm.join({"ponto": LAB["ponto"], old: [1, 2, 3]})
    with warned("join.similar_name", old=old, new=new):
        both = ds.spatlm.join({"ponto": LAB["ponto"], new: [7, 8, 9]})
    assert [v.values.tolist() for v in both.values()][1:] == [[3, 2, 1], [9, 8, 7]]
    ds.spatlm.join({"ponto": LAB["ponto"], new: [1, 2, 3]})


def test_another_depth_fills_no_gaps():
    top = {"ponto": LAB["ponto"], "depth": "0-20", "K": [1, 2, np.nan]}
    deep = top | {"depth": "20-40", "K": [np.nan, np.nan, 9]}
    with warned("join.renamed", new=["depth_2", "K_2"]):
        ds = SITES.spatlm.join(top).spatlm.join(deep)
    np.testing.assert_array_equal([ds.K, ds.K_2], [[np.nan, 2, 1], [9, np.nan, np.nan]])


def test_one_years_campaign_and_another_years_table():
    second = SITES.spatlm.join(YEARS, by="year").sel(year=2)
    second.spatlm.join(LAB | {"year": 2})
    with warned("join.other_season", ours=[2], theirs=[1]):
        second.spatlm.join(LAB | {"year": 1})
