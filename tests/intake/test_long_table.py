import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoxr
from geoxr import campaign, limits, notices
from tests.intake.said import row
from tests.said import refused

LONG = pd.DataFrame(
    {
        "point": ["B", "A", "B", "C"],
        "x": [10, 0, 10, 20],
        "y": [1, 2, 1, 3],
        "Year": [2024, 2024, 2023, 2023],
        "crop": ["soy", "soy", "maize", "oats"],
        "Prod (t/ha)": [3, 4, 9, 2],
    }
)


def test_a_long_table_becomes_variables_on_its_labels_and_the_sites():
    ds = campaign(LONG, by="year")
    assert (ds.site.values.tolist(), ds.year.values.tolist()) == (["B", "A", "C"], [2023, 2024])
    assert (ds.x.values.tolist(), ds.crop.dims) == ([10, 0, 20], ("year", "site"))
    assert ds.crop.values.tolist() == [["maize", "", "oats"], ["soy", "soy", ""]]
    np.testing.assert_array_equal(ds["Prod (t_ha)"], [[9, np.nan, 2], [3, 4, np.nan]])
    assert ds["Prod (t_ha)"].attrs["units"] == "t/ha"


def test_extra_dimensions_need_format_version_2_and_survive_netcdf(tmp_path):
    ds = campaign(LONG, by="year", crs="EPSG:28992")
    ds.spatlm.validate()
    ds.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(geoxr.open_campaign(tmp_path / "a.nc"), ds)
    plain = xr.Dataset(
        {"z": (("t", "site"), [[1, 2]])}, {"x": ("site", [0, 1]), "y": ("site", [0, 1])}
    )
    beside = geoxr.datasets.load("oxford").assign(t=lambda ds: ds.P.expand_dims(year=2))
    for each in (ds, campaign(plain), beside.spatlm.variogram("P")):
        assert each.attrs["geoxr_format_version"] == 2


@settings(max_examples=40)
@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=20))
def test_every_row_is_found_again_under_its_labels_and_its_place(rows):
    table = pd.DataFrame(rows, columns=["x", "year", "depth"]).assign(y=5.0, z=range(len(rows)))
    ds = campaign(table, by=["year", "depth"])
    again = ds.to_dataframe().dropna().reset_index().sort_values("z")[table.columns]
    np.testing.assert_array_equal(again, table)


def test_sites_are_places_unless_a_label_stays_with_its_place():
    numbered = campaign(LONG.assign(point=[1, 2, 3, 4]), by="year")
    np.testing.assert_array_equal(numbered.point, [[3, np.nan, 4], [1, 2, np.nan]])
    restarted = LONG.assign(point=[1, 2, 1, 2])
    assert campaign(restarted, by="year").x.values.tolist() == [10, 0, 20]
    with refused("campaign.moved_site", site="2", first=row(2)):
        campaign(restarted, by="year", site="point")


def test_a_position_may_be_given_once():
    ds = campaign(LONG.assign(x=[np.nan, 0, 10, 20]), by="year")
    assert ds.x.to_series().to_dict() == {"B": 10, "A": 0, "C": 20}


def test_labels_are_in_the_order_of_their_numbers_and_keep_their_units():
    depths = ["10-20", "5-10", "0-5"]
    ds = campaign({"x": 1, "y": 2, "depth (cm)": depths, "P": [3, 2, 1]}, by="depth")
    assert (ds.depth.values.tolist(), ds.P.values.ravel().tolist()) == (depths[::-1], [1, 2, 3])
    assert ds.depth.attrs["units"] == "cm"


def test_a_campaign_is_regrouped_with_its_crs_and_degrees():
    table = LONG.assign(lon=LONG.x / 1e4 - 53, lat=LONG.y / 1e4 - 24).drop(columns=["x", "y"])
    xr.testing.assert_equal(
        campaign(campaign(table), by="year").drop_vars("site_"), campaign(table, by="year")
    )


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        (LONG, {"by": "season"}, ("column.unknown_in_option", {})),
        (LONG, {"by": "x"}, ("campaign.reserved_column", {"name": "x"})),
        (LONG, {"by": ["year", "Year"]}, ("column.named_twice", {"option": "by"})),
        (
            LONG.assign(Year=[1, None, 2, 2]),
            {"by": "year"},
            ("campaign.no_dimension_label", {"row": row(2)}),
        ),
        (LONG, {"site": "point"}, ("campaign.repeated_label", {})),
        (
            LONG.assign(k=1),
            {"by": "k", "site": "point"},
            ("campaign.repeated_row", {"by": ["k", "Year"]}),
        ),
    ],
)
def test_refusals(table, options, said):
    with refused(said[0], **said[1]):
        campaign(table, **options)


def test_a_column_of_too_many_labels_is_refused_before_allocating(monkeypatch):
    monkeypatch.setattr(limits, "LONG_CELLS", 10)
    with refused(
        "campaign.too_many_cells",
        sites=3,
        sizes=[notices.phrase("campaign.dimension_size", count=4, name="Prod")],
    ):
        campaign(LONG, by="Prod")


def test_harvests_that_share_no_place(shared):
    path = shared / "data" / "external" / "alfalfa.csv"
    ds, table = geoxr.open_campaign(path, by="harvest"), pd.read_csv(path)
    assert ds["yield"].shape == (4, 8628)
    for label, rows in table.groupby("harvest"):
        own = ds.sel(harvest=label).dropna("site")
        np.testing.assert_array_equal([own["yield"], own.longitude], rows[["yield", "long"]].T)
