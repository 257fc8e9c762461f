"""The rules of the data model."""

import pytest
import xarray as xr

from geoxr.catalog import STEPS
from geoxr.results import record
from tests.fields import analysed, changed, simulate, with_blups
from tests.said import refused

pytestmark = pytest.mark.slow

DEPENDENT = ["lr_test", "cross_validate", "influence", "deletion", "bootstrap", "predict"]
ARGUMENTS = {
    "select": {"kappa": [0.5, 1.5]},
    "means": {"factor": "g"},
    "optimum": {"rate": "a", "price": 2, "cost": 1},
    "bootstrap": {"replicates": 2, "seed": 1},
    "predict": {"spacing": 250},
    "prescribe": {"rules": {"p": {"rate": "abs(z)", "units": "kg/ha", "price": 2}}},
    "exceedance": {"thresholds": 2},
    "plan": {"count": 2},
    "simulate": {"realizations": 2, "seed": 1},
}


@pytest.fixture(scope="module")
def whole():
    return analysed()


@pytest.fixture(scope="module")
def ranked():
    return with_blups(simulate(30, seed=4))


@pytest.mark.parametrize("step", [step for step in STEPS if step != "clean"])
def test_a_step_leaves_its_input_as_it_was(whole, ranked, step):
    ds = ranked if step == "blups" else whole
    before = ds.copy(deep=True)
    getattr(ds.spatlm, step)(**ARGUMENTS.get(step, {}))
    xr.testing.assert_identical(ds, before)


def test_a_step_drops_what_depended_on_it(whole, ranked):
    steps = [step for step in STEPS if step not in ("clean", "blups")]
    assert record.present(whole) == steps
    assert record.present(whole.spatlm.predict(spacing=300)) == steps[: steps.index("zones")]
    assert record.present(ranked.spatlm.predict(spacing=300)) == ["fit", "blups", "predict"]
    assert record.present(ranked.spatlm.fit("z ~ 1")) == ["fit"]
    refitted = whole.spatlm.fit("z ~ 1")
    assert record.present(refitted) == ["describe", "fit"]
    assert not {"replicate", "grid_x", "candidate"} & set(refitted.dims)


@pytest.mark.parametrize(("name", "step"), [("fit_residual", "fit"), ("score", "cross_validate")])
def test_a_users_variable_is_never_overwritten(name, step):
    ds = simulate(30)
    ds = (ds if step == "fit" else ds.spatlm.fit()).assign({name: ds.a})
    with refused("results.would_overwrite", name=name):
        getattr(ds.spatlm, step)()


def test_a_users_copy_of_a_result_survives_a_refit(whole):
    kept = whole.assign(fit_mine=whole.fit_residual).spatlm.refit(kappa=2)
    assert (kept.fit_mine == whole.fit_residual).all()


@pytest.mark.parametrize("step", [*DEPENDENT, "zones", "blups", "variogram"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda ds: ds.isel(site=slice(25)),
        lambda ds: ds.sortby("z"),
        lambda ds: changed(ds, 3, 1e-9),
        lambda ds: changed(ds, 3, 1.0, "a"),
        lambda ds: ds.assign_coords(x=ds.x * 2),
    ],
    ids=["subset", "sorted", "response", "covariate", "coordinates"],
)
def test_changed_data_need_a_refit(whole, ranked, edit, step):
    with refused("results.stale", call=record.again("fit")):
        getattr(edit(ranked if step == "blups" else whole).spatlm, step)()


def test_an_unrelated_variable_is_harmless(whole):
    checked = whole.assign(other=2 * whole.a).spatlm.cross_validate()
    assert checked.cv_score.equals(whole.cv_score)


@pytest.mark.parametrize("step", DEPENDENT)
def test_a_dependent_step_asks_for_a_fit(step):
    with refused("results.missing", step="fit"):
        getattr(simulate(30).spatlm, step)()


def test_a_damaged_record_is_named(whole):
    with refused("results.damaged_record", step="fit"):
        whole.assign_attrs(geoxr_fit="{").spatlm.predict()


@pytest.mark.parametrize(
    "edit",
    [
        lambda ds: ds.where(ds.z > -99),
        lambda ds: ds.sel(scheme="additive"),
        lambda ds: ds.sel(parameter=["a"]),
        lambda ds: ds.squeeze(),
    ],
    ids=["where", "one scheme", "one parameter", "squeeze"],
)
def test_reshaped_results_are_named(whole, edit):
    with refused("results.reshaped"):
        edit(whole).spatlm.summary()


def test_a_map_may_be_cropped(whole):
    zoned = whole.isel(grid_x=slice(1, 3)).spatlm.zones(2)
    assert zoned.zone_area.sum() == 200**2 * zoned.pred_mean.count()


def test_results_whose_record_was_lost_are_replaced():
    fitted = simulate(30).spatlm.fit().drop_attrs(deep=False).spatlm.fit("z ~ 1")
    assert fitted.sizes["parameter"] == 4
