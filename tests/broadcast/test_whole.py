"""The steps that refit a pool or perturb it, against refits by brute force."""

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.broadcast.labels import slices
from geoxr.results import record
from tests.broadcast.test_shared import COVARIANCE, dense
from tests.farms import assert_same, reopened, seasons
from tests.said import refused

pytestmark = pytest.mark.slow
STEPS = {
    "lr_test": {},
    "influence": {"simulations": 19, "seed": 1},
    "deletion": {},
    "bootstrap": {"replicates": 3, "seed": 1, "keep_samples": True},
    "intervals": {},
}


@pytest.fixture(scope="module")
def farm():
    return seasons(26, years=(2001, 2002), seed=3)


@pytest.fixture(scope="module")
def pooled(farm):
    return shared(farm)


def shared(ds, formula="z ~ a", **options):
    return ds.spatlm.fit(formula, shared="year", **options)


def after(ds, *steps):
    for step in steps:
        ds = getattr(ds.spatlm, step)(**STEPS.get(step, {}))
    return ds


def moved(farm, year, site, by):
    return farm.assign(z=farm.z + xr.where((farm.year == year) & (farm.site == site), by, 0))


def test_a_pool_of_one_label_is_the_plain_fit(farm):
    one = slices.unpacked(after(shared(farm.sel(year=[2002])), *STEPS).sel(year=2002))
    plain = after(farm.sel(year=2002).spatlm.fit("z ~ a"), *STEPS)
    assert record.results(one) == record.results(plain)
    for name in record.results(plain) - set(plain.coords):
        assert one[name].dims == plain[name].dims
        np.testing.assert_allclose(one[name], plain[name], 1e-4, 1e-6, err_msg=name)


def test_a_deletion_is_the_pool_refitted_without_that_measurement(farm, pooled):
    result = pooled.spatlm.deletion()
    assert (result.deletion_cook.notnull() == result.fit_used).all()
    for year, site in [(2001, 4), (2002, 20)]:
        again = shared(moved(farm, year, site, np.nan))
        own = result.sel(year=year, site=site)
        np.testing.assert_allclose(own.deletion_estimate, again.fit_estimate.sel(year=year), 2e-3)
        _, beta, variance = dense(farm, pooled.fit_estimate.values[0, 2:])
        change = again.fit_estimate.values[:, :2].ravel() - beta
        cook = change @ np.linalg.solve(variance, change) / 4
        assert own.deletion_cook.item() == pytest.approx(cook, rel=0.01)


def test_influence_is_the_curvature_of_the_pools_displacement(farm, pooled):
    result = pooled.spatlm.influence(at={"x": 500, "y": 500, "a": 0.3})
    values = result.influence_value.sel(scheme="additive", objective="likelihood", year=2002)
    at, step, changes = {"x": [500], "y": [500], "a": [0.3]}, 0.05, []
    for site in (4, 20):
        ups, downs = (shared(moved(farm, 2002, site, by)) for by in (step, -step))
        # The envelope theorem: C is twice what refitting adds to the likelihood's curvature.
        fixed = pooled.fit_estimate.isel(year=0).sel(parameter=COVARIANCE).to_series().to_dict()
        second = (ups.fit_loglik + downs.fit_loglik - 2 * pooled.fit_loglik).sum() / step**2
        own = farm.sel(year=2002).dropna("site", subset=["z"])
        distance = np.hypot(*(np.subtract.outer(v.values, v.values) for v in (own.x, own.y)))
        sigma = fixed["partial_sill"] * np.exp(-distance / fixed["range"])
        precision = np.linalg.inv(sigma + fixed["nugget"] * np.eye(len(sigma))).diagonal()
        expected = 2 * (second.item() + precision[own.get_index("site").get_loc(site)])
        assert values.sel(measure="ci", site=site).item() == pytest.approx(expected, rel=0.02)
        # The predictor moves through the estimates alone, so the measurements are put back.
        changes.append(kriged(own, ups, at) - kriged(own, downs, at))
    ratio = np.divide(*values.sel(measure="predictor", site=[4, 20]).values)
    assert ratio == pytest.approx(abs(changes[0] / changes[1]), rel=0.03)
    assert result.influence_value.sel(measure="bi").sum(["year", "site"]).values == pytest.approx(1)


def kriged(own, fit, at):
    *beta, nugget, sill, reach = fit.fit_estimate.sel(year=2002).values
    x, y = np.append(own.x, at["x"]), np.append(own.y, at["y"])
    signal = sill * np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / reach)
    residual = (own.z - beta[0] - beta[1] * own.a).values
    solved = np.linalg.solve(signal[:-1, :-1] + nugget * np.eye(len(residual)), residual)
    return beta[0] + beta[1] * at["a"][0] + signal[-1, :-1] @ solved


def test_a_labels_term_is_tested_with_the_other_labels_terms_kept(farm, pooled):
    result = pooled.spatlm.lr_test()
    trial = one_field(farm)
    trial = trial.assign(b=trial.a.where(trial.year == "y2001", 0.0))
    reduced = trial.spatlm.fit("z ~ year + b", within="year", shared="year")
    expected = 2 * (pooled.fit_loglik.sum() - reduced.fit_loglik).item()
    own = result.sel(year=2002, hypothesis="a")
    assert (own.lr_statistic.item(), own.lr_df.item()) == (pytest.approx(expected, abs=1e-3), 1)


def test_a_replicate_is_the_pool_refitted_to_its_samples(farm, pooled, tmp_path):
    result = after(reopened(pooled, tmp_path), "bootstrap")
    own = result.sel(resampling="spatial", replicate=2)
    again = shared(farm.assign(z=own.boot_sample.reset_coords(drop=True)))
    np.testing.assert_allclose(own.boot_estimate, again.fit_estimate, 2e-3, 1e-5)
    np.testing.assert_allclose(own.boot_loglik, again.fit_loglik.sum().item(), atol=1e-4)
    lazy = pooled.spatlm.bootstrap(**STEPS["bootstrap"], compute=False, chunks=2)
    assert lazy.boot_estimate.chunks
    for name in ("boot_estimate", "boot_interval", "boot_sample"):
        np.testing.assert_array_equal(lazy[name], result[name])
    (tmp_path / "again").mkdir()
    reopened(result, tmp_path / "again").spatlm.validate()


def test_labels_draw_one_seed_and_keep_their_order(pooled):
    result = pooled.spatlm.bootstrap(2, resampling="parametric")
    (seed,) = {
        record.read(ds, "bootstrap")["options"]["seed"]
        for _, ds in slices.each(result, "bootstrap")
    }
    again = pooled.sortby("year", ascending=False).spatlm.bootstrap(
        2, resampling="parametric", seed=seed
    )
    assert_same(again.sel(year=2001), result.sel(year=2001))


@pytest.mark.parametrize("step", STEPS)
def test_one_label_needs_the_others(pooled, step):
    with refused("fit.shared_needs_all_labels"):
        after(pooled.sel(year=2001), step)


def test_a_failed_label_stays_out_of_every_step(farm, pooled):
    three = xr.concat([farm, farm.sel(year=[2001]).assign_coords(year=[2003])], "year", "minimal")
    three = three.assign(z=three.z.where(three.year != 2003))
    steps = ["lr_test", "influence", "bootstrap"]
    assert_same(after(shared(three), *steps).sel(year=2002), after(pooled, *steps).sel(year=2002))
    chosen = three.spatlm.select("z ~ a", shared="year", kappa=[0.5, 1.5])
    assert [label.key for label, _ in slices.failures(chosen, "select")] == [2003]


def test_selection_scores_the_whole_and_keeps_a_shared_fit(farm):
    result = farm.spatlm.select("z ~ a", shared="year", kappa=[0.5, 2.5])
    fits = [shared(farm, kappa=kappa) for kappa in (0.5, 2.5)]
    aic = [each.fit_aic.sum().item() for each in fits]
    np.testing.assert_allclose(result.select_score.sel(criterion="aic"), [aic, aic], atol=1e-5)
    for at, each in enumerate(fits):
        np.testing.assert_allclose(result.select_estimate[:, at], each.fit_estimate, 1e-4)
    best = fits[np.argmin(aic)]
    np.testing.assert_allclose(after(result, "anova").anova_f, after(best, "anova").anova_f, 1e-4)


def one_field(farm):
    """The years as levels of `within`, where the same model needs no pool."""
    long = farm[["z", "a", "g"]].to_dataframe().reset_index().drop(columns="site").dropna()
    return geoxr.campaign(
        long.assign(year="y" + long.year.astype(str)).sort_values("year", kind="stable")
    )


@pytest.mark.parametrize(
    "options",
    [
        {"family": "t", "df": 4},
        {"family": "slash", "mixing": "site"},
    ],
)
def test_other_families_are_those_of_one_field_with_separate_grounds(farm, options, tmp_path):
    farm = moved(farm, 2002, 4, 6.0)
    result = after(reopened(shared(farm, **options), tmp_path), "anova", "cross_validate")
    whole = one_field(farm).spatlm.fit(
        "z ~ 0 + year + year:a", within="year", shared="year", **options
    )
    whole = after(whole, "intervals", "cross_validate")
    assert result.fit_loglik.sum().item() == pytest.approx(whole.fit_loglik.item(), abs=1e-3)
    np.testing.assert_allclose(result.fit_estimate[1, 2:], whole.fit_estimate[4:], 0.01, 1e-4)
    for name in ("fit_weight", "cv_sd"):
        values = (
            result[name].transpose("year", "site").values[result.fit_used.transpose("year", "site")]
        )
        np.testing.assert_allclose(values, whole[name], 0.01)
    result = after(result, "intervals", "lr_test", "influence")
    np.testing.assert_allclose(result.interval_bounds[:, 1], whole.interval_bounds[2:4], 0.01, 1e-3)
    # One label's test, from what it has stored, is the whole's.
    joint = after(whole, "anova").anova_f.sel(anova_term="year:a")
    assert result.anova_f.mean().item() == pytest.approx(joint.item(), rel=0.01)
    result = result.spatlm.bootstrap(1, seed=1, discard=False, keep_samples=True)
    assert result.spatlm.predict(spacing=300).spatlm.simulate(2).spatlm.summary()


@pytest.mark.parametrize("names", [["year"], ["year", "side"]])
def test_within_and_a_pool_together(names):
    farm = seasons(40, years=(2001, 2002), seed=3, missing=0)
    farm = farm.assign(side=xr.where(farm.x > 500, "east", "west").reset_coords(drop=True))
    alone = farm.sel(year=2001).spatlm.fit("z ~ a", within="side", shared=names[1:] or None)
    copies = farm.sel(year=[2001] * 2).assign_coords(year=[1, 2])
    result = after(copies.spatlm.fit("z ~ a", within="side", shared=names), "influence", "lr_test")
    np.testing.assert_allclose(result.fit_loglik, alone.fit_loglik.item(), atol=1e-3)
    np.testing.assert_allclose(*result.influence_value.sel(measure=["ci", "predictor"]), 1e-5, 1e-9)
    assert result.lr_statistic[0, 0] >= after(alone, "lr_test").lr_statistic[0] - 1e-3
    assert after(result, "bootstrap").boot_estimate.sizes["parameter"] == alone.sizes["parameter"]
