"""What is shown and exported after a fit of counts."""

import pandas as pd
import pytest

from tests.latent_fields import latent_field
from tests.said import refused, stored

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")


@pytest.fixture(scope="module")
def fit():
    ds = latent_field(0, 50)
    ds["area"] = 1 + ds.a**2 / 10
    fixed = {"nugget": 0, "range": 200}
    return ds.spatlm.fit("count ~ offset(log(area))", family="poisson", fixed=fixed)


@pytest.fixture(scope="module")
def planned(fit):
    return fit.spatlm.predict(spacing=100).spatlm.plan(3)


def test_the_table_of_sites_has_no_pseudo_observations(fit, tmp_path):
    columns = pd.read_csv(fit.spatlm.export(tmp_path / "sites.csv")).columns
    assert "fit_trend" in columns
    assert not columns.str.startswith("fit_working").any()


def test_the_field_sheet_asks_for_the_offset(planned, tmp_path):
    columns = pd.read_csv(planned.spatlm.export(tmp_path / "sheet.csv", "plan")).columns
    assert list(columns[-2:]) == ["count", "area"]


def test_without_a_nugget_the_least_error_is_zero(planned):
    assert planned.plan_least_error == 0


def test_a_plan_says_why_it_is_behind_a_grid(planned):
    behind = planned.plan_grid_error[-1] < planned.plan_error[-1]
    assert ("plan.modelled_scale" in stored(planned, "plan")) == behind


def test_a_rule_names_a_count_in_the_readers_language(planned):
    rated = planned.spatlm.prescribe({"spray": {"rate": "count", "units": "L/ha"}})
    assert "per unit" in str(rated.spatlm.summary())
    assert "per unit" not in " ".join(str(rated.spatlm.summary(language="pt")).split())


def test_only_maps_are_offered_for_a_raster(planned, tmp_path):
    with refused("export.no_such_map") as caught:
        planned.spatlm.export(tmp_path / "map.tif", "optimum")
    assert "optimum" not in caught.value.notice.figures["known"]


@pytest.mark.slow
def test_the_bootstrap_shows_no_nugget_share(fit):
    drawn = fit.spatlm.bootstrap(replicates=3)
    names = drawn.spatlm.table("bootstrap").index.get_level_values(1)
    assert "practical_range" in names
    assert "nugget_share" not in names
    assert "nugget_share" not in str(drawn.spatlm.summary())
