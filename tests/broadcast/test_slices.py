import inspect
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoxr
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.results import record
from tests.farms import assert_same, reopened, seasons
from tests.said import refused, warned

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("threaded")]

ARGUMENTS = {
    "select": {"formula": "z ~ a + g", "kappa": [0.5, 1.5]},
    "means": {"factor": "g"},
    "optimum": {"rate": "a", "price": 2, "cost": 1},
    "variogram": {"permutations": 5},
    "bootstrap": {"replicates": 3, "seed": 1, "keep_samples": True},
    "predict": {"spacing": 200},
    "prescribe": {"rules": {"p": {"rate": "abs(z)", "units": "kg/ha", "price": 2}}},
    "exceedance": {"thresholds": [8]},
    "simulate": {"realizations": 2, "seed": 1},
}


def every_step(ds):
    for step in STEPS:
        if step not in ("clean", "fit", "deletion", "blups", "plan"):
            ds = getattr(ds.spatlm, step)(**ARGUMENTS.get(step, {}))
    return ds


YEAR_2002 = slices.Label({"year": 1}, {"year": 2002})


@pytest.fixture(scope="module")
def farm():
    return seasons()


@pytest.fixture(scope="module")
def fitted(farm):
    return farm.spatlm.fit("z ~ a + g")


def test_every_step_gives_each_year_its_own_analysis(tmp_path):
    farm = seasons(24, (2001, 2002))
    result = every_step(farm)
    stored = reopened(result, tmp_path)
    stored.spatlm.validate()
    assert stored.attrs["geoxr_format_version"] == 3
    assert result.pred_mean.dims == ("year", "grid_y", "grid_x")
    alone = every_step(farm.sel(year=2002))
    assert_same(result.sel(year=2002), alone)
    assert_same(stored.sel(year=2002, drop=True), alone)
    assert stored.sel(year=2002).spatlm.summary() == alone.spatlm.summary()


def test_each_year_has_its_own_blups(tmp_path):
    farm = seasons(24, (2001, 2002))
    block = xr.DataArray(np.arange(24) // 6, dims="site")
    farm = farm.assign(block=block, z=farm.z.copy(data=farm.z + block))
    result, alone = (
        ds.spatlm.fit("z ~ a + (1 | block)").spatlm.blups() for ds in (farm, farm.sel(year=2002))
    )
    assert alone.blup_heritability > 0
    stored = reopened(result, tmp_path)
    stored.spatlm.validate()
    assert stored.attrs["geoxr_format_version"] == 3
    assert_same(result.sel(year=2002), alone)
    assert_same(stored.sel(year=2002, drop=True), alone)
    assert stored.sel(year=2002).spatlm.summary() == alone.spatlm.summary()


def test_labels_state_the_format_that_their_model_needs(farm):
    known = farm.assign(sd=0.1 + 0 * farm.a).spatlm.fit(
        "z ~ a", error_sd="sd", fixed={"range": 200}
    )
    assert known.attrs["geoxr_format_version"] == 3


@settings(max_examples=4)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 0.3]),
    st.sampled_from(["1", "a", "a + g"]),
    st.sampled_from([{}, {"method": "reml"}, {"family": "t", "df": 5}, {"boxcox": 0.5}]),
    st.permutations(["year", "depth", "site"]),
    st.booleans(),
)
def test_each_slice_equals_its_separate_analysis(seed, missing, right, options, order, drop):
    depths = [seasons(28, (1, 2), seed + at, missing) for at in range(2)]
    farm = xr.concat(depths, "depth", ["z", "w"], "minimal", "override")
    farm = farm.assign_coords(depth=["top", "sub"]).transpose(*order)
    result = farm.spatlm.fit(f"cbind(z, log(w)) ~ {right}", **options).spatlm.cross_validate()
    with tempfile.TemporaryDirectory() as folder:
        stored = reopened(result, Path(folder))
    label = {"year": 1 + seed % 2, "depth": ["top", "sub"][seed // 2 % 2]}
    for response in ("z", "log(w)"):
        alone = farm.sel(label).spatlm.fit(f"{response} ~ {right}", **options)
        alone = alone.spatlm.cross_validate()
        for whole in (result, stored):
            assert_same(whole.sel(label | {"response": response}, drop=drop), alone)
    later = stored.sel(label | {"response": response}, drop=drop).spatlm.predict(spacing=200)
    assert_same(later, alone.spatlm.predict(spacing=200))


@pytest.mark.parametrize(
    "choose",
    [
        lambda ds: ds.isel(year=[2, 1]),
        lambda ds: ds.sel(year=[2002]),
        lambda ds: ds.transpose(*reversed(list(ds.dims))),
        lambda ds: ds.chunk(year=1),
        lambda ds: xr.concat([ds.isel(year=[1]), ds.isel(year=[0])], "year", "minimal"),
    ],
)
def test_steps_continue_from_any_selection(farm, fitted, choose):
    alone = farm.sel(year=2002).spatlm.fit("z ~ a + g").spatlm.cross_validate()
    assert_same(choose(fitted).spatlm.cross_validate().sel(year=2002).compute(), alone)


def test_labels_may_be_renamed_or_absent(fitted):
    expected = fitted.spatlm.cross_validate().cv_score.values
    for ds in (fitted.rename(year="season"), fitted.drop_vars("year")):
        np.testing.assert_array_equal(ds.spatlm.cross_validate().cv_score, expected)


def test_levels_that_a_year_lacks_are_nan_and_the_covariance_stays_last(fitted):
    assert fitted.parameter.values.tolist()[-3:] == ["nugget", "partial_sill", "range"]
    level = next(name for name in fitted.parameter.values if name.endswith("r]"))
    assert fitted.fit_estimate.sel(parameter=level).isnull().values.tolist() == [True, False, True]
    assert (fitted.fit_used.dtype, fitted.fit_neighbors.dtype.kind) == (bool, "i")


def test_a_label_that_fails_gets_its_reason_and_the_rest_go_on(farm, tmp_path):
    broken = farm.assign(w=farm.w.where(farm.year != 2002, 1.0))
    with warned("labels.failed", step="fit", labels=slices.named([YEAR_2002])):
        result = broken.spatlm.fit("w ~ a")
    result = reopened(result.spatlm.variogram().spatlm.predict(spacing=200), tmp_path)
    result.spatlm.validate()
    assert result.pred_mean.notnull().any(["grid_x", "grid_y"]).values.tolist() == [1, 0, 1]
    assert result.variogram_gamma.sel(year=2002).isnull().all()
    ((label, reason),) = slices.failures(result, "predict")
    assert (label, reason.code) == (YEAR_2002, "sample.constant_response")
    assert result.predict_failure.sel(year=2002).item() == str(reason)
    for shown in (result, result.sel(year=2002)):
        assert " ".join(shown.spatlm.summary().split()).count(str(reason)) == 1
    with refused("results.label_failed", reason=reason):
        result.sel(year=2002).spatlm.cross_validate()
    assert not result.assign(w=farm.w).spatlm.refit().fit_failure.astype(bool).any()


def test_a_fault_of_all_labels_is_one_error(farm):
    with refused("argument.unknown_choice"):
        farm.spatlm.fit("z ~ 1", covariance="wavy")
    with refused("column.unknown", name="zz"):
        farm.spatlm.fit("zz ~ 1")
    with refused("labels.none_left", dim="year"):
        farm.isel(year=[]).spatlm.fit("z ~ 1")
    with refused("results.missing", step="fit"):
        farm.spatlm.predict()


def test_changed_data_are_noticed_for_their_label_alone(fitted):
    edited = fitted.assign(z=fitted.z + (fitted.year == 2003))
    edited.sel(year=2001).spatlm.validate()
    with refused("results.stale", for_labels=slices.labels(edited, ["year"])[2].phrase):
        edited.spatlm.validate()
    assert int(fitted.where(fitted.a > -1, drop=True).spatlm.refit().fit_used.sum()) > 0


def test_maps_of_different_sites_share_one_grid(farm):
    west = (farm.x < 400) == (farm.year == 2001)
    mapped = farm.assign(w=farm.w.where(west)).spatlm.fit("w ~ 1").spatlm.predict()
    for axis in ("grid_x", "grid_y"):
        assert np.ptp(np.diff(mapped[axis])) < 1e-9
    assert mapped.pred_mean.sel(year=2001).where(mapped.grid_x > 400).isnull().all()
    assert mapped.pred_mean.sel(year=2002).where(mapped.grid_x > 400).notnull().any()


def test_only_the_dimensions_of_the_formula_are_run_over(farm):
    plain = farm.spatlm.fit("a ~ 1")
    assert plain.fit_loglik.dims == ()
    assert_same(plain, farm.drop_dims("year").spatlm.fit("a ~ 1"))
    spectra = farm.sel(year=2001).assign(spectrum=(("site", "band"), np.ones((45, 3))))
    assert "band" not in spectra.spatlm.describe().describe_summary.dims


def test_arguments_with_the_dimension_are_taken_at_each_label(farm):
    places = xr.Dataset(
        {"w": (("year", "site"), [[8.0], [9.0], [7.0]])},
        {"x": ("site", [500.0]), "y": ("site", [500.0]), "year": farm.year},
    )
    result = farm.spatlm.fit("z ~ w", exclude={2002: [1, 2]}).spatlm.predict(places)
    alone = farm.sel(year=2002).spatlm.fit("z ~ w", exclude=[1, 2])
    assert_same(result.sel(year=2002), alone.spatlm.predict(places.sel(year=2002)))
    checked = result.spatlm.influence()
    flagged = checked.spatlm.flagged()
    assert flagged[2002] == alone.spatlm.influence().spatlm.flagged()
    table = checked.spatlm.compare(checked.spatlm.refit(exclude=flagged))
    assert table.index.names == ["year", "parameter"]


def test_responses_can_be_refitted_and_replaced(farm):
    one = farm.sel(year=2001)
    both = one.spatlm.fit("cbind(z, log(w)) ~ a", kappa=1.5)
    assert both.response.values.tolist() == ["z", "log(w)"]
    assert "units" not in both.fit_residual.attrs
    assert_same(both.spatlm.refit(kappa=1).sel(response="z"), one.spatlm.fit("z ~ a", kappa=1))
    other = both.spatlm.refit(formula="cbind(w, a) ~ 1")
    assert_same(other.sel(response="a"), one.spatlm.fit("a ~ 1", kappa=1.5))
    for start in (both, both.sel(response="z")):
        single = start.spatlm.refit(formula="w ~ 1")
        assert "response" not in single.coords
        assert_same(single, one.spatlm.fit("w ~ 1", kappa=1.5))
    dotted = one[["z", "w", "a"]].spatlm.fit("cbind(z, w) ~ .")
    assert dotted.parameter.values.tolist()[:-3] == ["Intercept", "a"]


@pytest.mark.parametrize(
    ("formula", "code"),
    [
        ("cbind(z, z) ~ 1", "formula.repeated_response"),
        ("cbind(z, ) ~ 1", "formula.bad_cbind"),
        ("cbind(z, w) + a ~ 1", "formula.bad_cbind"),
        ("cbind(z, w ~ 1", "formula.unclosed_cbind"),
        ("cbind(z, v) ~ 1", "column.unknown"),
    ],
)
def test_a_wrong_cbind_is_refused(farm, formula, code):
    with refused(code):
        farm.spatlm.fit(formula)


def test_lazy_replicates_stay_lazy(fitted):
    lazy = fitted.spatlm.bootstrap(2, seed=1, resampling="parametric", compute=False)
    assert lazy.boot_estimate.chunks is not None
    eager = fitted.spatlm.bootstrap(2, seed=1, resampling="parametric")
    np.testing.assert_array_equal(lazy.boot_estimate, eager.boot_estimate)


def test_labels_are_tasks_on_a_cluster(farm, fitted):
    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**settings), distributed.get_task_stream() as stream:
        result = farm.spatlm.fit("z ~ a + g").spatlm.predict(spacing=200)
    assert sum(str(task["key"]).startswith("fit-") for task in stream.data) == 3
    xr.testing.assert_identical(result, fitted.spatlm.predict(spacing=200))


def test_methods_keep_their_signatures(farm):
    assert "kappa" in inspect.signature(farm.spatlm.fit).parameters
    with pytest.raises(TypeError):
        farm.spatlm.fit("z ~ 1", kapa=1)


def test_the_four_harvests_of_alfalfa_in_one_call(shared):
    farm = geoxr.open_campaign(shared / "data" / "external" / "alfalfa.csv", by="harvest")
    result = farm.spatlm.fit("yield ~ 1", neighbors=10)
    assert result.fit_converged.sizes == {"harvest": 4}
    assert result.fit_converged.all()
    alone = farm.sel(harvest="H9").dropna("site").spatlm.fit("yield ~ 1", neighbors=10)
    np.testing.assert_allclose(result.fit_estimate.sel(harvest="H9"), alone.fit_estimate, 1e-6)
    assert record.present(result) == ["fit"]


def test_a_mean_over_one_dimension_of_old_results_can_be_fitted_again():
    ds = seasons(30, missing=0)
    ds = ds.assign(z=ds.z * xr.DataArray([1.0, 3.0], {"depth": [10, 20]}))
    again = ds.spatlm.fit("z ~ 1").mean("depth", keep_attrs=True).spatlm.fit("z ~ 1")
    fresh = ds.mean("depth").spatlm.fit("z ~ 1")
    np.testing.assert_allclose(again.fit_estimate, fresh.fit_estimate)
