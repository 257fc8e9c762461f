import pandas as pd
import pytest

import geoxr
from geoxr.errors import GeoxrError
from geoxr.intake.campaign import campaign
from geoxr.intake.columns import column_label, find_column, measurements, require_clean
from geoxr.io.open import open_campaign

XY = {"x": [1, 2, 3], "y": [4, 6, 5]}


@pytest.fixture
def ds():
    return campaign(XY | dict.fromkeys(["Prod (t/ha)", "pH (H2O)", "pH (CaCl2)"], (1, 2, 3)))


@pytest.mark.parametrize("name", ["Prod (t/ha)", "Prod (t_ha)", "Prod"])
def test_a_column_goes_by_its_header_with_or_without_units(ds, name):
    assert find_column(ds.assign(double=2 * ds["Prod (t_ha)"]), name) == "Prod (t_ha)"


@pytest.mark.parametrize(
    ("name", "message"), [("prd", r"Did you mean 'Prod \(t/ha\)'"), ("pH", "could mean any of")]
)
def test_unknown_and_ambiguous_names(ds, name, message):
    with pytest.raises(GeoxrError, match=message):
        find_column(ds, name)


def test_measurements_and_their_labels(ds):
    ds["fit_trend"] = ("site", [1, 2, 3], {"geoxr_step": "fit"})
    labels = [column_label(ds, name) for name in measurements(ds)]
    assert labels == ["Prod (t/ha)", "pH (H2O)", "pH (CaCl2)"]


@pytest.mark.parametrize("cell", ["4.2o", "<0.01", "ND", "(1.6)"])
def test_using_a_column_with_a_stray_cell_names_the_row_and_the_cell(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"Title\nid,x,y,P\nA,1,2,4.1\nB,3,4,{cell}\nC,5,6,4.3\n")
    with pytest.raises(GeoxrError) as caught:
        require_clean(open_campaign(tmp_path / "a.csv"), "P")
    assert f"{cell!r} in row 4 (site B)" in str(caught.value)
    assert open_campaign(tmp_path / "a.csv", na_values=cell).P.sum() == pytest.approx(8.4)


def test_dropping_the_stray_site_does_not_make_a_factor():
    ds = campaign(XY | {"P": ["4.1", "4.2o", "4.3"]}).drop_sel(site=2)
    with pytest.raises(GeoxrError, match="numbers as text"):
        require_clean(ds, "P")


@pytest.mark.parametrize(
    "levels", [["a", "b", "a"], ["1", "2", "1"], pd.Categorical(["0.5", "1", "x"])]
)
def test_true_factors_pass(levels):
    ds = campaign(XY | {"block": levels})
    require_clean(ds, "block")
    assert ds.block.values.tolist() == list(levels)


@pytest.mark.parametrize(
    ("cell", "said"), [("<2", "2 results below a limit .* too high"), (">50", "above .* too low")]
)
def test_leaving_out_results_beyond_a_limit_is_said_to_bias_the_map(cell, said):
    ds = geoxr.campaign({"x": range(5), "y": [0, 2, 1, 4, 3], "P": ["3", cell, "4.5", cell, "7"]})
    with pytest.raises(GeoxrError, match=said):
        ds.spatlm.fit("P ~ 1")
