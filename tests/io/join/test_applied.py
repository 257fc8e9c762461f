import numpy as np
import pandas as pd
import pytest
import shapely

import geoxr
from geoxr.analysis.opening import opened
from tests.rate_trials import COST, CURVE, PRICE, checkerboard
from tests.said import heard, refused, warned

LOG, APPLIED, PLOT, TARGET = checkerboard()
# The distance along the pass to the nearest change of rate.
TO_CHANGE = np.abs(LOG.y.values[:, None] - np.arange(60, 360, 60)).min(axis=1)
QUICK = {"neighbors": 5, "fixed": {"partial_sill": 0}}


def test_readings_near_a_change_get_no_rate_and_the_rest_their_plot():
    joined = LOG.spatlm.join(APPLIED, margin=(10, 4))
    kept = TO_CHANGE > 10
    np.testing.assert_array_equal(joined.N, np.where(kept, APPLIED["N"], np.nan))
    assert joined.N.near_change == (~kept).sum()
    pairs = set(zip(joined.N_plot.values[kept], PLOT[kept], strict=True))
    assert len(pairs) == len(np.unique(joined.N_plot[kept])) == 24


def test_the_margin_along_the_pass_turns_with_it():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    x, y = turn @ [APPLIED["x"], APPLIED["y"]]
    log = geoxr.campaign({"x": x, "y": y, "grain": LOG.grain.values})
    joined = log.spatlm.join(APPLIED | {"x": x, "y": y}, margin=(10, 4))
    np.testing.assert_array_equal(joined.N.notnull(), TO_CHANGE > 10)


def test_polygons_have_a_change_at_their_outer_edge_too():
    geopandas = pytest.importorskip("geopandas")
    x, y = np.divmod(np.arange(24), 6) * np.array([[24], [60]])
    rates = pd.Series(TARGET).groupby(PLOT).first()
    design = geopandas.GeoDataFrame({"N": rates}, geometry=shapely.box(x, y, x + 24, y + 60))
    joined = LOG.spatlm.join(design, margin=5)
    np.testing.assert_array_equal(joined.N.notnull(), np.abs(LOG.y % 60 - 30) < 25)


def test_the_command_gives_a_joined_file_its_margin(tmp_path):
    pd.DataFrame(APPLIED).assign(speed=5.0).to_csv(tmp_path / "applied.csv", index=False)
    joined = opened(LOG, {"join": f"{tmp_path / 'applied.csv'}::columns=N::margin=10,4"})
    np.testing.assert_array_equal(joined.N.notnull(), TO_CHANGE > 10)


def test_a_margin_that_cannot_serve_is_refused():
    with refused("join.margin_of_several"):
        LOG.spatlm.join(APPLIED | {"speed": TARGET}, margin=4)
    with refused("join.margin_takes_all"):
        LOG.spatlm.join(APPLIED, margin=70)
    with warned("join.margin_takes_most"):
        LOG.spatlm.join(APPLIED, margin=10)
    with refused("join.margin_needs_order"):
        LOG.isel(site=np.random.default_rng(0).permutation(576)).spatlm.join(APPLIED, margin=(9, 4))
    with refused("join.bad_margin"):
        LOG.spatlm.join(APPLIED, margin=(1, 2, 3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
def test_a_logged_rate_warns_of_its_plots_until_they_are_a_term():
    with warned("layout.units_not_named", term="q", count=24):
        LOG.assign(q=("site", APPLIED["N"])).spatlm.fit("grain ~ q", **QUICK)
    joined = LOG.spatlm.join(APPLIED, margin=(10, 4))
    with warned("layout.units_not_modelled", random="N_plot", count=24):
        joined.spatlm.fit(f"grain ~ {CURVE}", **QUICK)
    smooth = joined.assign(fert=np.sin(LOG.x / 30) + np.cos(LOG.y / 50))
    with heard() as said:
        fit = smooth.spatlm.fit(f"grain ~ {CURVE} + fert + (1 | N_plot)", **QUICK)
        found = fit.spatlm.optimum("N", PRICE, COST)
    assert not [code for code in said if code.startswith("layout.units")]
    assert found.optimum_lower < 120 < found.optimum_upper
