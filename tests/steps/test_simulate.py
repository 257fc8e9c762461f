import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geoxr
from geoxr import limits
from geoxr.core.simulation import realizations
from tests.dense_kriging import dense_kriging
from tests.fields import ROBUST, changed, simulate
from tests.said import refused
from tests.steps.shown import shown

FIXED = {"nugget": 0.3, "partial_sill": 0.7, "range": 250.0}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geoxr.errors.GeoxrWarning")]


def grid(side):
    axis = np.linspace(0, 1000, side)
    return xr.Dataset({"a": (("y", "x"), np.add.outer(axis, -axis) / 500)}, {"x": axis, "y": axis})


@pytest.mark.parametrize("noise", [True, False])
@pytest.mark.parametrize("route", ["exact", "vecchia"])
def test_mean_and_covariance_match_the_dense_formula(field, monkeypatch, route, noise):
    monkeypatch.setattr("geoxr.core.simulation.signal.EXACT_PLACES", 1000 * (route == "exact"))
    fitted = field.spatlm.fit(fixed=FIXED, neighbors=None if route == "exact" else 20)
    cells = grid(7).to_dataframe(["y", "x"]).reset_index()
    mean, covariance = dense_kriging(field, cells, *FIXED.values())
    covariance += noise * FIXED["nugget"] * np.eye(49)
    drawn = fitted.spatlm.predict(grid(7)).spatlm.simulate(3000, seed=1, noise=noise)
    values, sd = drawn.sim_value.values.reshape(3000, -1), np.sqrt(covariance.diagonal())
    # Four and a half standard errors, for the largest of a thousand entries.
    assert_allclose((values.mean(axis=0) - mean) / sd, 0, atol=4 / 3000**0.5)
    error = np.sqrt((np.outer(sd, sd) ** 2 + covariance**2) / 3000)
    assert_allclose((np.cov(values.T) - covariance) / error, 0, atol=4.5)


MODELS = {
    "anisotropy": {"anisotropy": (40, 0.3), "kappa": "estimate"},
    "smooth": {"covariance": "gaussian", "fixed": {"nugget": 0, "range": 90}},
    "boxcox": {"formula": "K ~ a", "boxcox": "estimate"},
    "random": {"formula": "z ~ a + (1 | block)"},
    "t": {"family": "t", "df": 4, "fixed": FIXED},
    "site-wise": ROBUST | {"formula": "wild ~ a", "df": 4},
    "nugget": {"fixed": {"partial_sill": 0}},
    "factor": {"formula": "log(K) ~ soil + I(a ** 2) + x"},
}


@pytest.fixture(scope="module", params=MODELS)
def mapped(request, field, tmp_path_factory):
    """A prediction from a reopened archive."""
    block = np.arange(60) % 4
    ds = field.assign(block=("site", block), soil=("site", np.where(field.y > 500, "n", "s")))
    ds = ds.assign(z=ds.z + block, K=np.exp(ds.z / 4), wild=changed(ds, [3, 9], 12).z)
    fitted = ds.spatlm.fit(**MODELS[request.param])
    at = grid(5).assign(block=("x", [0, 1, 1, 9, np.nan]))
    places = {"spacing": 200} if request.param == "factor" else {"at": at}
    path = fitted.spatlm.predict(**places).spatlm.export(tmp_path_factory.mktemp("map") / "map.nc")
    return geoxr.open_campaign(path)


def test_held_realizations_have_the_predicted_quantiles(mapped):
    values = mapped.spatlm.simulate(1500, seed=2, parameters="held").sim_value
    values = values.where(mapped.pred_mean.notnull())
    for name, share in [("lower", 0.025), ("median", 0.5), ("upper", 0.975)]:
        below = (values < mapped[f"pred_response_{name}"]).sum("realization") / 1500
        error = 4 * np.sqrt(share * (1 - share) / 1500)
        assert_allclose(below.values[mapped.pred_mean.notnull()], share, atol=error)


def test_drawn_realizations_are_about_as_wide(mapped):
    drawn = mapped.spatlm.simulate(200, seed=2)
    drawn.spatlm.validate()
    values = drawn.sim_value
    inside = (values > mapped.pred_response_lower) & (values < mapped.pred_response_upper)
    assert 0.86 < inside.sum() / values.count() < 0.97


def test_averages_agree_with_the_realizations(mapped):
    found = mapped.spatlm.average()
    fine = mapped.spatlm.simulate(1500, seed=3, parameters="held").sim_value
    assert_allclose(found.average_mean, mapped.pred_response_mean.mean())
    means = fine.mean(["grid_x", "grid_y"])
    # What differs from place to place averages out over an area, but not over a few cells.
    assert 0.5 * means.std() < found.average_sd < 1.06 * means.std()


def test_drawn_parameters_widen_the_realizations_of_a_small_field():
    mapped = simulate(20, 3).spatlm.fit().spatlm.predict(grid(4))
    drawn, held = (
        mapped.spatlm.simulate(400, seed=1, parameters=how).sim_value.std("realization").mean()
        for how in ("drawn", "held")
    )
    assert 1.05 * held < drawn < 1.5 * held


def test_a_realization_depends_on_its_seed_and_number_alone(fitted, monkeypatch):
    monkeypatch.setattr(realizations, "_VALUES", 1)
    mapped = fitted.spatlm.predict(grid(18))
    first = mapped.spatlm.simulate(21)
    seed = geoxr.results.record.read(first, "simulate")["options"]["seed"]
    lazy = mapped.spatlm.simulate(13, seed=seed, compute=False)
    assert lazy.sim_value.chunks[0] == (8, 5)
    assert "decision.not_loaded" in shown(lazy, "simulate")
    with dask.config.set(scheduler="synchronous"):
        assert_allclose(lazy.sim_value, first.sim_value[:13])
    assert not np.allclose(mapped.spatlm.simulate(1, seed=seed + 1).sim_value, first.sim_value[0])


def test_points_without_a_covariate_stay_missing_and_a_new_prediction_clears(fitted):
    places = {"x": [1.0, 500.0, 500.0], "y": [1.0, 9.0, 9.0], "a": [np.nan, 0, 0]}
    drawn = fitted.spatlm.predict(places).spatlm.simulate(3, noise=False)
    assert drawn.sim_value.dims == ("realization", "location")
    assert drawn.sim_value[:, 0].isnull().all()
    assert_allclose(drawn.sim_value[:, 1], drawn.sim_value[:, 2], atol=1e-3)
    assert "sim_value" not in drawn.spatlm.predict(places)


def test_oversized_requests_are_refused(fitted, monkeypatch):
    mapped = fitted.spatlm.predict(grid(100))
    with refused("limit.too_large"):
        mapped.spatlm.simulate(60_000)
    with refused("argument.past_limit"):
        mapped.spatlm.simulate(10**6, compute=False)
    monkeypatch.setattr(limits, "SIMULATED_PLACES", 99)
    with refused("simulation.too_many_places", limit=99):
        mapped.spatlm.simulate()
    monkeypatch.setattr(limits, "SAMPLE_VALUES", 99)
    with refused("limit.too_large", limit=99):
        mapped.spatlm.exceedance(1)
    with refused("results.missing", step="predict"):
        fitted.spatlm.simulate()
