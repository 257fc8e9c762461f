import pandas as pd
import pytest

from geoxr.intake.campaign import campaign
from geoxr.intake.columns import column_label, find_column, measurements, require_clean
from geoxr.io.open import open_campaign
from tests.said import refused

XY = {"x": [1, 2, 3], "y": [4, 6, 5]}


@pytest.fixture
def ds():
    return campaign(XY | dict.fromkeys(["Prod (t/ha)", "pH (H2O)", "pH (CaCl2)"], (1, 2, 3)))


@pytest.mark.parametrize("name", ["Prod (t/ha)", "Prod (t_ha)", "Prod"])
def test_a_column_goes_by_its_header_with_or_without_units(ds, name):
    assert find_column(ds.assign(double=2 * ds["Prod (t_ha)"]), name) == "Prod (t_ha)"


def test_unknown_and_ambiguous_names(ds):
    with refused("column.unknown") as caught:
        find_column(ds, "prd")
    assert caught.value.notice.figures["choices"].figures["nearest"] == "Prod (t/ha)"
    with refused("column.ambiguous"):
        find_column(ds, "pH")


def test_measurements_and_their_labels(ds):
    ds["fit_trend"] = ("site", [1, 2, 3], {"geoxr_step": "fit"})
    labels = [column_label(ds, name) for name in measurements(ds)]
    assert labels == ["Prod (t/ha)", "pH (H2O)", "pH (CaCl2)"]


@pytest.mark.parametrize("cell", ["4.2o", "~4", "lost", "(1.6)"])
def test_using_a_column_with_a_stray_cell_names_the_row_and_the_cell(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"Title\nid,x,y,P\nA,1,2,4.1\nB,3,4,{cell}\nC,5,6,4.3\n")
    with refused("column.stray_cell", cell=cell, row=4, site="B"):
        require_clean(open_campaign(tmp_path / "a.csv"), "P")
    assert open_campaign(tmp_path / "a.csv", na_values=cell).P.sum() == pytest.approx(8.4)


def test_dropping_the_stray_site_does_not_make_a_factor():
    ds = campaign(XY | {"P": ["4.1", "4.2o", "4.3"]}).drop_sel(site=2)
    with refused("column.numbers_as_text"):
        require_clean(ds, "P")


@pytest.mark.parametrize(
    "levels", [["a", "b", "a"], ["1", "2", "1"], pd.Categorical(["0.5", "1", "x"])]
)
def test_true_factors_pass(levels):
    ds = campaign(XY | {"block": levels})
    require_clean(ds, "block")
    assert ds.block.values.tolist() == list(levels)
