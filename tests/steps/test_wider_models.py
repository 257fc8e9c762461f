"""Anisotropy, an estimated κ, Box–Cox and random effects, against other programs and formulas."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import geoxr
from geoxr.results.state import State
from tests.fields import ROBUST, arrays, dense_covariance, named, seeds, simulate
from tests.said import refused, stored, warned
from tests.steps.shown import shown

pytestmark = pytest.mark.slow

SHIPPED = json.loads((Path(__file__).parents[1] / "reference" / "wider.json").read_text())
GROUPED = "z ~ a + (1 | g) + (1 | h)"
ALL = {"formula": GROUPED, "anisotropy": "estimate", "kappa": "estimate", "boxcox": "estimate"}


def stretched(points, angle, ratio):
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.column_stack([points @ [sin, cos], points @ [cos, -sin] / ratio])


def trial(n=60, seed=0):
    """A positive response, with anisotropy and two crossed random terms."""
    generator = np.random.default_rng(seed)
    points = 1000 * generator.random((n, 2))
    ds = simulate(seed=seed, nugget=0.1, reach=400, points=stretched(points, 30, 0.4))
    g, h = np.arange(n) % 6, np.array(list("pqrs"))[generator.integers(4, size=n)]
    effects = generator.normal(size=6)[g] + 0.7 * (h == "p") - 0.7 * (h == "q")
    table = {"x": points[:, 0], "y": points[:, 1], "a": ds.a.values, "g": g, "h": h}
    ds = geoxr.campaign(table | {"z": np.exp((ds.z.values + effects) / 3)})
    return ds.assign_attrs(formula="z ~ a")


def estimates(fitted):
    return fitted.fit_estimate.to_series()


def joint(fitted, points, g, h):
    """The covariance of observations at these places, written out."""
    at = estimates(fitted)
    moved = stretched(points, at.get("anisotropy_angle", 0), at.get("anisotropy_ratio", 1))
    basic = at[["nugget", "partial_sill", "range"]]
    sigma = dense_covariance(moved, *basic, kappa=at.get("kappa", 0.5))
    return sigma + sum(at[f"variance[{k}]"] * (v[:, None] == v) for k, v in [("g", g), ("h", h)])


@pytest.fixture(scope="module")
def widest():
    return trial().spatlm.fit(**ALL)


@pytest.mark.parametrize("name", ["oxford", "wheat", "meuse", "meuse_log", "soja98"])
def test_it_reaches_geors_maxima(name, request):
    if name in SHIPPED["covariance"]:
        case, ds = SHIPPED["covariance"][name], geoxr.datasets.load(name.removesuffix("_log"))
    else:
        shared = request.getfixturevalue("shared")
        case = json.loads((shared / "reference" / "wider.json").read_text())["covariance"][name]
        ds = geoxr.open_campaign(shared / "data" / case["file"], x=case["x"], y=case["y"])
    labels = {"angle": "anisotropy_angle", "ratio": "anisotropy_ratio", "lambda": "boxcox_lambda"}
    for option in case.keys() & {"anisotropy", "kappa", "boxcox"}:
        fitted, theirs = ds.spatlm.fit(case["formula"], **{option: "estimate"}), case[option]
        gain, ours = fitted.fit_loglik.item() - theirs["loglik"], estimates(fitted)
        assert gain > -1e-4
        # geoR stops at κ = 40.6 on meuse, where the likelihood still rises by 1e-4 to the bound.
        if gain > 1e-3 or ours.get("kappa") == 50:
            continue
        ours["nugget_share"] = fitted.fit_nugget_share.item()
        for key, value in theirs.items():
            if labels.get(key, key) in ours:
                assert ours[labels.get(key, key)] == pytest.approx(value, rel=0.01), (option, key)
        if "beta" in theirs:
            assert_allclose(ours[: len(theirs["beta"])], theirs["beta"], rtol=0.01)


@pytest.mark.parametrize("key", ["spatial_trials", "independent_trial"])
def test_random_effects_agree_with_spmodel_and_lmer(key, shared):
    case = json.loads((shared / "reference" / "wider.json").read_text())[key]
    case = case.get("slatehall", case)
    ds = geoxr.open_campaign(shared / "data" / case["file"], x=case["x"], y=case["y"])
    formula = case["formula"] + "".join(f" + (1 | {term})" for term in case["random"])
    fitted = ds.spatlm.fit(
        formula, method="reml", fixed=None if "range" in case else {"partial_sill": 0}
    )
    assert fitted.fit_loglik == pytest.approx(case["loglik"], abs=1e-4)
    names = ["nugget", *(f"variance[{term}]" for term in case["random"])]
    assert_allclose(estimates(fitted)[names], [case["nugget"], *case["variances"]], rtol=1e-3)


def test_anisotropic_kriging_agrees_with_gstat():
    case, meuse = SHIPPED["kriging"], geoxr.datasets.load("meuse")
    theirs = case["anisotropic"]
    options = {"fixed": theirs["fixed"], "anisotropy": (theirs["angle"], theirs["ratio"])}
    for neighbors in (None, 154):
        fitted = meuse.spatlm.fit(case["formula"], neighbors=neighbors, **options)
        found = fitted.spatlm.predict(case["at"])
        assert_allclose([found.pred_mean, found.pred_sd], [theirs["mean"], theirs["sd"]], rtol=1e-6)


def test_the_log_likelihood_is_that_of_the_reported_parameters(widest):
    at, (points, design, y) = estimates(widest), arrays(widest)
    assert list(at.index[5:]) == [
        *("anisotropy_angle", "anisotropy_ratio", "kappa", "boxcox_lambda"),
        *("variance[g]", "variance[h]"),
    ]
    sigma = joint(widest, points, widest.g.values, widest.h.values)
    error = special.boxcox(y, at["boxcox_lambda"]) - design @ at.values[:2]
    deviance = 60 * np.log(2 * np.pi) + np.linalg.slogdet(sigma)[1]
    deviance += error @ np.linalg.solve(sigma, error)
    jacobian = (at["boxcox_lambda"] - 1) * np.log(y).sum()
    assert widest.fit_loglik == pytest.approx(jacobian - deviance / 2, abs=1e-6)
    assert widest.fit_aic == pytest.approx(22 - 2 * widest.fit_loglik.item())
    marks = widest.g.values[:, None] == np.arange(6)
    effects = at["variance[g]"] * marks.T @ np.linalg.solve(sigma, error)
    assert_allclose(widest.fit_effect.sel(fit_level=[f"g[{k}]" for k in range(6)]), effects)


@pytest.mark.parametrize("neighbors", [None, 59])
def test_a_place_gets_the_effects_of_the_fitted_levels_that_it_names(neighbors):
    fitted = trial().spatlm.fit(GROUPED, anisotropy=(30, 0.4), neighbors=neighbors)
    places = {"x": [100.0, 500, 900, 300], "y": [200.0, 600, 100, 800], "a": [0.0, 1, -1, 0]}
    groups = {"g": [2, 99, 4, np.nan], "h": ["p", "q", "new", ""]}
    points, design, y = arrays(fitted)
    for named_levels in (groups, {}):
        found = fitted.spatlm.predict(places | named_levels)
        g = np.append(fitted.g, [2, 99, 4, 98] if named_levels else [99] * 4)
        h = np.append(fitted.h, named_levels.get("h", ["new"] * 4))
        sigma = joint(
            fitted, np.vstack([points, np.column_stack([places["x"], places["y"]])]), g, h
        )
        rows = np.column_stack([np.ones(4), places["a"]])
        system = np.block([[sigma[:60, :60], design], [design.T, np.zeros((2, 2))]])
        right = np.vstack([sigma[:60, 60:], rows.T])
        weights = np.linalg.solve(system, right)
        assert_allclose(found.pred_mean, y @ weights[:60], rtol=1e-6)
        assert_allclose(found.pred_sd**2, sigma.diagonal()[60:] - (weights * right).sum(0), 1e-6)


def test_cross_validation_with_random_effects_is_prediction_without_the_site():
    fitted = trial().spatlm.fit(GROUPED).spatlm.cross_validate()
    without = fitted.spatlm.refit(exclude=[7], fixed=estimates(fitted).iloc[2:].to_dict())
    site = fitted.sel(site=[7])
    found = without.spatlm.predict({name: site[name].values for name in "xyagh"})
    assert found.pred_mean.item() == pytest.approx((site.z - site.cv_error).item())
    assert found.pred_sd.item() == pytest.approx(site.cv_sd.item())


@settings(max_examples=2)
@given(seeds, st.floats(1, 179), st.sampled_from([None, 12]))
def test_turning_the_field_turns_the_angle_and_nothing_else(seed, turn, neighbors):
    ds = trial(50, seed)
    north, east = stretched(arrays(ds)[0], -turn, 1.0).T
    turned = ds.assign_coords(x=ds.x.copy(data=east), y=ds.y.copy(data=north))
    a, b = (d.spatlm.fit(anisotropy="estimate", neighbors=neighbors) for d in (ds, turned))
    assert b.fit_loglik == pytest.approx(a.fit_loglik.item(), abs=1e-5)
    before, after = estimates(a), estimates(b)
    change = after.pop("anisotropy_angle") - before.pop("anisotropy_angle")
    assert abs((change - turn + 90) % 180 - 90) < 0.05
    assert_allclose(after, before, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("seed", "order", "method"),
    [(0, ["boxcox", "formula", "anisotropy"], "reml"), (1, ["anisotropy", "kappa"], "ml")],
)
def test_a_wider_model_never_has_a_lower_maximum(seed, order, method):
    ds = trial(30, seed)
    models = [{name: ALL[name] for name in order[:count]} for count in range(len(order) + 1)]
    maxima = [ds.spatlm.fit(**model, method=method).fit_loglik.item() for model in models]
    assert np.diff(maxima).min() > -1e-5


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_power_does_not_depend_on_the_unit_of_the_response(method):
    ds = trial()
    a, b = (d.spatlm.fit(boxcox="estimate", method=method) for d in (ds, ds.assign(z=1e4 * ds.z)))
    names = ["range", "boxcox_lambda"]
    assert_allclose(estimates(a)[names], estimates(b)[names], rtol=1e-3, atol=1e-4)
    assert_allclose(a.fit_pvalue[1], b.fit_pvalue[1], rtol=1e-2)


def test_the_powers_standard_error_is_that_of_its_profile_likelihood():
    fitted = trial(100).spatlm.fit(boxcox="estimate")
    power, error = (
        v.sel(parameter="boxcox_lambda").item() for v in (fitted.fit_estimate, fitted.fit_stderr)
    )
    sides = [fitted.spatlm.refit(boxcox=power + k * error).fit_loglik.item() for k in (-1, 1)]
    assert fitted.fit_loglik - np.mean(sides) == pytest.approx(0.5, abs=0.02)


def test_a_power_of_zero_is_the_log_with_its_jacobian():
    ds = trial()
    boxed, logged = ds.spatlm.fit(boxcox=0), ds.spatlm.fit("log(z) ~ a")
    assert_allclose(boxed.fit_estimate[:5], logged.fit_estimate, rtol=1e-5)
    assert boxed.fit_loglik == pytest.approx((logged.fit_loglik - np.log(ds.z).sum()).item())


@pytest.mark.parametrize(
    "errors", [{"method": "reml"}, ROBUST | {"df": 4, "anisotropy": (30, 0.4)}], ids=named
)
def test_vecchia_with_every_neighbour_is_exact(errors):
    ds = trial(40, 3)
    options = {"formula": GROUPED, "anisotropy": "estimate"} | errors
    exact, whole = (
        ds.spatlm.fit(**options, neighbors=m).spatlm.cross_validate() for m in (None, 39)
    )
    assert whole.fit_loglik == pytest.approx(exact.fit_loglik.item(), abs=1e-4)
    for name in ("fit_estimate", "fit_stderr", "fit_effect", "cv_error", "cv_sd"):
        assert_allclose(whole[name], exact[name], rtol=5e-3, atol=1e-4, err_msg=name)


def test_an_archive_keeps_the_neighbours_of_the_stretched_field(tmp_path):
    fitted = trial(150).spatlm.fit(GROUPED, anisotropy=(30, 0.4), boxcox=0, neighbors=6)
    fitted.to_netcdf(tmp_path / "fit.nc")
    opened = geoxr.open_campaign(tmp_path / "fit.nc")
    assert opened.attrs["geoxr_format_version"] == 2
    assert "metric" in json.loads(opened.attrs["geoxr_fit"])
    opened.spatlm.validate()

    assert State.of(opened).fitted.loglik == pytest.approx(fitted.fit_loglik.item(), abs=1e-8)
    xr.testing.assert_allclose(*(d.spatlm.predict(spacing=200).pred_mean for d in (fitted, opened)))


def test_a_plain_refit_returns_to_format_version_1(widest):
    plain = widest.spatlm.refit(formula="z ~ a", anisotropy=None, kappa=0.5, boxcox=None)
    assert plain.attrs["geoxr_format_version"] == 1
    assert "fit_level" not in plain.dims
    assert not json.loads(plain.attrs["geoxr_fit"])["options"].keys() & {"anisotropy", "boxcox"}


def test_influence_is_the_curvature_of_the_displacement_under_a_wider_model():
    ds = trial(60, 1)
    fitted = ds.spatlm.fit(GROUPED, anisotropy="estimate").spatlm.influence()
    chosen = {"scheme": "additive", "objective": "likelihood", "measure": "ci"}
    curvature = fitted.influence_value.sel(chosen).values
    site, step = curvature.argmax(), 2e-3
    moved = ds.assign(z=ds.z + step * (np.arange(60) == site))
    other = moved.spatlm.fit(GROUPED, anisotropy="estimate")
    points, design, y = arrays(ds)
    sigma = joint(other, points, ds.g.values, ds.h.values)
    error = y - design @ other.fit_estimate.values[:2]
    deviance = 60 * np.log(2 * np.pi) + np.linalg.slogdet(sigma)[1]
    displacement = 2 * fitted.fit_loglik.item() + deviance + error @ np.linalg.solve(sigma, error)
    assert displacement == pytest.approx(curvature[site] * step**2 / 2, rel=0.05)


def test_replicates_and_deletions_are_refits_of_the_wider_model():
    fitted = trial(24, 2).spatlm.fit("z ~ a + (1 | g)", boxcox="estimate")
    boot = fitted.spatlm.bootstrap(1, resampling="parametric", seed=0, keep_samples=True)
    again = fitted.assign(z=("site", boot.boot_sample.values.ravel())).spatlm.refit()
    assert_allclose(boot.boot_estimate.values.ravel(), again.fit_estimate, rtol=1e-3, atol=1e-6)
    assert boot.boot_loglik.item() == pytest.approx(again.fit_loglik.item(), abs=1e-5)
    fitted = fitted.spatlm.refit(boxcox=0.5)
    deleted = fitted.spatlm.deletion()
    without = fitted.spatlm.refit(exclude=[5]).fit_estimate
    assert_allclose(deleted.deletion_estimate.sel(site=5), without, rtol=1e-3, atol=1e-6)


def test_held_anisotropy_keeps_the_shared_bootstrap_exact():
    fitted = trial().spatlm.fit(anisotropy=(30, 0.4))
    boot = fitted.spatlm.bootstrap(3, resampling="spatial", seed=0, keep_samples=True)
    for sample, found in zip(boot.boot_sample[0], boot.boot_estimate[0], strict=True):
        again = fitted.assign(z=("site", sample.values)).spatlm.refit()
        assert_allclose(found, again.fit_estimate, rtol=5e-3, atol=1e-5)


def test_the_bootstrap_takes_the_angle_round_the_circle():
    points = 1000 * np.random.default_rng(1).random((70, 2))
    ds = simulate(seed=1, nugget=0.02, reach=600, points=stretched(points, 0, 0.15))
    # The estimate is 3° before this turn, and so next to north after it.
    north, east = stretched(points, 3, 1.0).T
    ds = ds.assign_coords(x=ds.x.copy(data=east), y=ds.y.copy(data=north))
    fitted = ds.spatlm.fit(anisotropy="estimate")
    boot = fitted.spatlm.bootstrap(6, resampling="parametric", seed=1, discard=False)
    angle = boot.sel(parameter="anisotropy_angle")
    assert angle.boot_estimate.min() < 20
    assert 160 < angle.boot_estimate.max() < 180
    assert (angle.boot_interval.diff("bound") < 40).all()
    assert (angle.boot_summary.sel(boot_statistic="sd") < 15).all()


def test_select_takes_lists_of_the_options():
    ds = trial()
    chosen = ds.spatlm.select(
        ["z ~ a", "z ~ a + (1 | g)"], anisotropy=[None, (30, 0.4)], boxcox=[None, "estimate"]
    )
    assert chosen.sizes["candidate"] == 8
    name = "exponential, anisotropic 30 0.4, Box-Cox, (1 | g)"
    alone = ds.spatlm.fit("z ~ a + (1 | g)", anisotropy=(30, 0.4), boxcox="estimate")
    assert chosen.select_score.sel(candidate=name, criterion="aic") == pytest.approx(
        alone.fit_aic.item()
    )
    assert chosen.select_rank.sel(candidate=name) == 1
    chosen.spatlm.validate()
    assert ds.spatlm.select(anisotropy=(30, 0.4), kappa=[0.5, "estimate"]).sizes["candidate"] == 2


def test_errors_are_compared_in_the_measured_unit_whatever_the_power():
    chosen = (
        trial().assign(z=lambda ds: 100 * ds.z).spatlm.select(boxcox=[None, 1, 0], criterion="rmse")
    )
    plain, same, logged = chosen.select_score.drop_sel(criterion=["loglik", "aic", "bic"]).values
    assert_allclose(same, plain, rtol=1e-4)
    assert_allclose(logged, plain, rtol=0.5)
    assert "boxcox_lambda" in [*chosen.parameter.values, *chosen.get("select_parameter", [])]


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"formula": "I(z - 2) ~ a", "boxcox": "estimate"}, "fit.boxcox_not_positive"),
        ({"formula": "z ~ a + (1 | one)"}, "term.one_random_level"),
        ({"formula": "z ~ 1 + (1 | a)"}, "term.one_site_per_level"),
        ({"formula": "z ~ C(g) + (1 | g)"}, "sample.fixed_and_random"),
        ({"formula": "z ~ (1 | g) + (1 | g:one)"}, "sample.same_grouping"),
        ({"formula": "z ~ (a | g)"}, "formula.bad_random_term"),
        ({"formula": "z ~ a * (1 | g)"}, "formula.bad_random_term"),
        ({"formula": "z ~ kappa", "kappa": "estimate"}, "fit.column_named_as_parameter"),
        ({"anisotropy": (30, 2)}, "argument.bad_number"),
        ({"anisotropy": True}, "fit_option.bad_anisotropy"),
        ({"boxcox": 4}, "argument.bad_number"),
        ({"covariance": "spherical", "kappa": "estimate"}, "fit_option.no_kappa"),
        ({"fixed": {"kappa": 1}}, "argument.unknown_choice"),
    ],
    ids=str,
)
def test_bad_input_is_named(options, code):
    ds = trial(30).assign(one=("site", np.ones(30)), kappa=lambda ds: ds.a)
    with refused(code):
        ds.spatlm.fit(**options)


def test_sites_on_a_line_have_no_anisotropy_to_estimate():
    ds = simulate(points=np.outer(np.arange(30.0), [30, 40]))
    with refused("fit.sites_on_a_line"):
        ds.spatlm.fit(anisotropy="estimate")


def test_bounds_and_a_meaningless_angle_are_reported():
    oxford = geoxr.datasets.load("oxford")
    with warned("fit.on_bound", parameter="kappa", bound=50):
        fitted = oxford.spatlm.fit("K ~ OM", kappa="estimate")
    assert fitted.fit_on_bound.sel(parameter="kappa")
    with warned("fit.unclear_angle"):
        fitted = oxford.spatlm.fit("K ~ OM", anisotropy="estimate")
    assert "estimates.anisotropy" not in shown(fitted, "fit")


def test_the_summary_and_the_variogram_show_the_direction():
    meuse = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ 1", anisotropy="estimate")
    assert shown(meuse, "fit")["estimates.anisotropy"]["angle"] == 27
    lines = meuse.spatlm.variogram(directions=[27, 117], permutations=0).spatlm.plot.variogram()
    (distance, along), (_, across) = (line.get_data() for line in lines[2:])
    at = estimates(meuse)
    for curve, reach in [(along, at["range"]), (across, at["range"] * at["anisotropy_ratio"])]:
        assert_allclose(curve, at["partial_sill"] * (1 - np.exp(-distance / reach)), rtol=1e-3)


def test_the_bootstrap_can_hold_a_parameter_at_its_estimate():
    fitted = trial().spatlm.fit(anisotropy="estimate")
    names = ["anisotropy_angle", "anisotropy_ratio"]
    boot = fitted.spatlm.bootstrap(3, seed=1, hold=names)
    given = fitted.spatlm.refit(anisotropy=estimates(fitted)[names].tolist())
    assert_allclose(boot.boot_estimate, given.spatlm.bootstrap(3, seed=1).boot_estimate, 1e-2, 1e-4)
    assert "inference.replicates_hold" in stored(boot, "bootstrap")
    with refused("inference.unknown_hold"):
        fitted.spatlm.bootstrap(3, hold="angle")


def test_automatic_anisotropy_is_kept_only_on_clear_evidence():
    meuse, options = geoxr.datasets.load("meuse"), {"kappa": [0.5], "anisotropy": "auto"}
    clear = meuse.spatlm.select("log(zinc) ~ 1", **options)
    assert clear.select_rank.to_series().to_dict() == {
        "exponential": 2,
        "exponential, anisotropic": 1,
    }
    assert meuse.spatlm.select("zinc ~ sqrt(dist)", **options).sizes["parameter"] == 5
