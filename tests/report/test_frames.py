import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.results.record import STEPS
from tests.said import refused

pytestmark = pytest.mark.slow


def test_every_table_is_the_same_from_an_archive(full, ranked, tmp_path):
    full.to_netcdf(tmp_path / "full.nc")
    ranked.to_netcdf(tmp_path / "ranked.nc")
    with (
        xr.open_dataset(tmp_path / "full.nc") as one,
        xr.open_dataset(tmp_path / "ranked.nc") as two,
    ):
        for name in (*STEPS.keys() - {"clean"}, "correlation", "sites"):
            ds, reopened = (ranked, two) if name == "blups" else (full, one)
            table = ds.spatlm.table(name)
            assert len(table)
            again = reopened.spatlm.table(name)[table.columns]
            assert again.to_csv() == table.to_csv()


def test_values_stand_under_their_own_labels(full):
    table, site = full.spatlm.table, "<b>$20$%"
    assert table().loc["range", "stderr"] == full.fit_stderr.sel(parameter="range")
    score = full.select_score.sel(candidate="matern 1.5", criterion="bic")
    assert table("select").loc["matern 1.5", "bic"] == score
    interval = full.boot_interval.sel(resampling="parametric", parameter="nugget", bound="upper")
    assert table("bootstrap").loc[("parametric", "nugget"), "upper"] == interval
    value = full.influence_value.sel(scheme="scaled", objective="q", measure="lmax", site=site)
    assert table("influence").loc[site, ("scaled", "q", "lmax")] == value
    assert table("sites").loc[site, "influence_scaled_q_lmax"] == value
    (y, x), cell = next(table("predict").iterrows())
    assert cell["mean"] == full.pred_mean.sel(grid_x=x, grid_y=y)
    assert len(table("predict")) == full.pred_mean.count()


def test_left_out_sites_keep_their_rows(full):
    sites = full.spatlm.table("sites")
    assert sites.index[sites["fit_residual"].isna()].tolist() == ["<b>$5$%", "<b>$7$%"]
    assert set(sites.index[sites["influence_flag"]]) == set(full.spatlm.flagged())


def test_points_keep_their_rows_and_coordinates(fitted):
    with pytest.warns(geoxr.GeoxrWarning, match="missing"):
        ds = fitted.spatlm.predict({"x": [18e4, 18e4], "y": [331e3, 332e3], "dist": [0.3, np.nan]})
    table = ds.spatlm.table("predict")
    assert table["y"].tolist() == [331e3, 332e3]
    assert table["mean"].isna().tolist() == [False, True]


def test_an_unknown_absent_or_stale_table_is_refused(fitted):
    with refused("argument.unknown_choice"):
        fitted.spatlm.table("estimates")
    with refused("results.missing", step="describe"):
        fitted.spatlm.table("correlation")
    with refused("results.stale"):
        fitted.isel(site=slice(50)).spatlm.table("sites")
