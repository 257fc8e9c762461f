import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geoxr.intake.campaign import as_campaign, campaign
from tests.said import refused, warned


@pytest.fixture
def ds():
    return campaign({"x": [1, 2, 2], "y": [4, 5, 5], "P": [7.0, np.nan, 9.0]})


def test_duplicate_sites_and_missing_values_stay(ds):
    np.testing.assert_array_equal([ds.site, ds.x, ds.P], [[1, 2, 3], [1, 2, 2], [7, np.nan, 9]])


def test_the_table_is_copied():
    frame = pd.DataFrame({"x": [1.0], "y": [2.0], "P": [3.0]})
    ds = campaign(frame)
    ds.P.values[0] = ds.x.values[0] = 0
    assert frame.to_numpy().tolist() == [[1, 2, 3]]


def test_a_campaign_passes_unchanged(ds):
    assert as_campaign(ds) is ds
    xr.testing.assert_identical(campaign(ds), ds)


def test_a_plain_dataset_keeps_its_other_variables():
    plain = xr.Dataset(
        {"P": ("obs", [5, 6], {"units": "ppm"}), "spectrum": (("obs", "band"), [[1, 2], [3, 4]])},
        {"east": ("obs", [0, 10]), "north": ("obs", [5, 15])},
        {"farm": "Boa Vista"},
    )
    ds = as_campaign(plain)
    assert (ds.y.values.tolist(), ds.P.units, ds.farm) == ([5, 15], "ppm", "Boa Vista")
    assert ds.spectrum.sel(site=2).values.tolist() == [3, 4]


def test_what_xarray_drops_is_mended_on_a_copy(ds):
    edited = ds.drop_vars("site").reset_coords("x").assign(K=("site", [1, 2, 3]))
    mended = as_campaign(edited)
    assert (set(mended.coords), mended.K.long_name) == ({"site", "x", "y"}, "K")
    assert edited.K.attrs == {}


def test_repeated_labels_are_refused(ds):
    with refused("campaign.repeated_site", label="1"):
        as_campaign(xr.concat([ds, ds], "site"))


def test_an_infinite_coordinate_names_its_site(ds):
    with refused("coordinates.infinite_at_site", axis="x", site="2"):
        as_campaign(ds.assign_coords(x=("site", [1, np.inf, 3])))


@pytest.mark.parametrize(("across", "along"), [("Columna", "Fila"), ("col", "row")])
def test_a_trials_column_and_row_stand_in_for_coordinates(across, along):
    plots = {along: [1, 1, 2], across: [1, 2, 1], "N": [0, 60, 120]}
    with warned("coordinates.rows_and_columns"):
        ds = campaign(plots)
    assert (ds.x.values.tolist(), ds.y.values.tolist()) == ([1, 2, 1], [1, 1, 2])
    assert campaign(plots | {"x": [0, 5, 0], "y": [0, 0, 9]})[along].values.tolist() == [1, 1, 2]
