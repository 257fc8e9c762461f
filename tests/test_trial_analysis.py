"""`geoxr.analyze` on trials."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import geoxr
from geoxr.analysis.options import SKIPPABLE
from geoxr.cli import main
from geoxr.plot.sheets import images
from geoxr.report.findings import findings
from geoxr.results import record
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.results.trial import Trial
from geoxr.steps import bootstrap, costs
from geoxr.steps.request import Request
from tests.said import heard, refused, warned

pytestmark = pytest.mark.usefixtures("blank_pictures")


@pytest.mark.slow
def test_the_terms_of_the_covariance_reach_the_fit_and_a_shared_within_skips_nothing():
    rng = np.random.default_rng(0)
    farm, x, y = np.indices((2, 5, 6)).reshape(3, -1)
    plots = {"x": x, "y": y, "farm": farm, "z": np.sin(x) + rng.normal(size=60), "sd": 0.1 + y / 50}
    ds = geoxr.campaign(plots, crs="local")
    terms = {"covariance": "ar1", "error_sd": "sd", "within": "farm", "shared": "farm"}
    with heard():
        found = geoxr.analyze(ds, "z ~ x", skip="bootstrap,intervals,predict,zones", **terms)
    assert terms.items() <= record.require(found, "fit")["options"].items()
    assert "lr_test" in record.present(found)
    with heard():
        found = geoxr.analyze(ds, "z ~ 1", structures="2", within=["farm"], skip=SKIPPABLE)
    assert record.require(found, "fit")["options"]["structures"] == 2


@pytest.fixture(scope="module")
def plots():
    """Twelve varieties in four blocks, on ground that rises along x."""
    rng = np.random.default_rng(1)
    y, x = np.indices((4, 12)).reshape(2, -1)
    gen = np.concatenate([rng.permutation(12) for _ in range(4)])
    z = 0.5 * gen + 2 * np.sin(x / 3) + rng.normal(0, 0.3, 48)
    names = np.char.add("G", gen.astype(str))
    return geoxr.campaign({"x": x, "y": y, "gen": names, "rep": y, "z": z}, crs="local")


def trial_of(ds, formula):
    return Trial.of(Sample.of(ds, formula, []))


def test_a_treatment_is_known_by_its_name_or_its_randomization(plots):
    assert trial_of(plots, "z ~ gen + C(rep)") == Trial("gen", None, on_grid=True)
    assert trial_of(plots.rename(gen="q"), "z ~ (1 | q)") == Trial(None, "q", on_grid=True)
    assert not trial_of(plots.rename(rep="q"), "z ~ C(q)")
    turned = plots.assign_coords(x=0.8 * plots.x - 0.6 * plots.y, y=0.6 * plots.x + 0.8 * plots.y)
    assert trial_of(turned, "z ~ gen") == Trial("gen", None, on_grid=False)
    x, y = np.random.default_rng(0).random((2, 48))
    assert not trial_of(plots.assign_coords(x=("site", x), y=("site", y)), "z ~ gen")


@pytest.mark.parametrize(
    ("file", "formula", "ranked"),
    [
        ("trials/yates_oats.csv", "yield ~ C(nitro) + gen + block", "gen"),
        ("trials/durban_splitplot.csv", "yield ~ fung + gen", "gen"),
        ("trials/burgueno_unreplicated.csv", "yield ~ gen", "gen"),
        ("lasrosas.txt", "yield ~ treatment + rep", None),
        ("camg.csv", "ca020 ~ C(region)", None),
        ("mercer.csv", "grain ~ 1", None),
    ],
)
def test_real_trials_are_told_from_strips_and_surveys(shared, file, formula, ranked):
    with heard():
        ds = geoxr.open_campaign(shared / "data/external" / file)
        found = trial_of(ds.rename(nf="treatment") if "nf" in ds else ds, formula)
    assert (found and found.fixed) == ranked


@pytest.mark.slow
def test_a_trial_leads_with_its_ranking_and_keeps_every_step(plots):
    with heard():
        ds = geoxr.analyze(plots, "z ~ gen", skip="influence", replicates=2)
    steps = {"means", "anova", "intervals", "predict", "zones", "bootstrap", "lr_test"}
    assert steps <= set(record.present(ds))
    assert record.require(ds, "fit")["options"]["method"] == "reml"
    assert "ar1" in ds["candidate"]
    found = findings(ds).topics
    assert [each.code for each in found][:3] == ["trial.ranking", "trial.tests", "trial.field"]
    assert next(iter(found.values()))[1].figures["best"] == "G11"
    assert not [each for said in found.values() for each in said if each.code.startswith("advice")]
    assert np.corrcoef(ds["fit_spatial"], np.sin(ds["x"] / 3))[0, 1] > 0.97


@pytest.mark.slow
def test_a_released_command_on_the_wheat_has_its_variables_and_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    geoxr.datasets.load("wheat").spatlm.export("wheat.csv")
    options = ["--formula", "yield ~ variety", "--replicates", "2", "--export", "--out", "out"]
    result = CliRunner().invoke(main, ["analyze", "wheat.csv", *options], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    files = "results.nc report.html map.png map.tif uncertainty.tif zones.gpkg sites.csv"
    assert {each.name for each in tmp_path.glob("out/[!.]*")} >= set(files.split())
    ds = xr.load_dataset("out/results.nc")
    names = "pred_mean pred_sd zone_class lr_pvalue boot_interval interval_bounds cv_error"
    assert set(ds.data_vars) >= {*names.split(), "influence_flag", "variogram_gamma"}
    usual = geoxr.datasets.load("wheat").isel(site=slice(30)).spatlm.select("yield ~ 1")
    assert set(ds["candidate"].to_numpy()) >= set(usual["candidate"].to_numpy())


@pytest.mark.parametrize(("sites", "count"), [(48, 50), (560, 20)])
def test_a_selected_ar1_does_not_cost_a_trial_its_bootstrap(plots, sites, count, monkeypatch):
    monkeypatch.setattr(bootstrap, "fitted_sites", lambda ds: sites)
    with heard():
        request = Request(
            plots.spatlm.fit("z ~ gen", covariance="ar1"), "bootstrap", {}, {}, 0, list
        )
    assert bootstrap.plan_defaults(request)["replicates"] == count


@pytest.fixture(scope="module")
def series(plots):
    """The same as two trials that number their rows alike, and name their blocks alike."""
    return plots.assign(farm=plots["rep"] // 2, rep=plots["rep"] % 2).assign_coords(y=plots.y % 2)


@pytest.mark.slow
def test_a_series_of_trials_is_mapped_only_when_asked(series, tmp_path):
    options = {"within": "farm", "skip": "select,intervals,bootstrap,report"}
    with warned("analysis.skipped_series", steps=["lr_test", "predict", "zones"]):
        ds = geoxr.analyze(series, "z ~ gen", tmp_path, seed=1, **options)
    assert not [code for code in ds.spatlm.table("notices")["code"] if code.startswith("layout")]
    assert (tmp_path / "map.png").exists()
    assert len(images(ds.spatlm.plot.field_trend)) == 1
    assert [len(dots.get_offsets()) for dots in ds.spatlm.plot.postplot()] == [24, 24]
    flagged = [len(dots.get_offsets()) for dots in ds.spatlm.plot.influence_map()]
    assert flagged == [sum(ds["farm"].sel(site=ds.spatlm.flagged()) == farm) for farm in (0, 1)]
    with heard():
        ds = geoxr.analyze(series, "z ~ gen", hold="farm=1", **options)
    assert "predict" in record.present(ds)


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, {"error_sd": "sd"}])
def test_intervals_are_skipped_as_slow_only_with_further_terms(plots, terms, monkeypatch):
    monkeypatch.setattr(costs, "_MOST_EFFECTS", 0)
    ds, skip = plots.assign(sd=0.1 + plots["rep"] / 50), set(SKIPPABLE) - {"intervals"}
    with heard():
        ds = geoxr.analyze(ds, "z ~ gen", skip=skip, **terms)
    assert ("intervals" in record.present(ds)) == (not terms)


def test_a_block_that_is_named_alike_in_two_trials_leaves_one_at_a_time(series):
    with heard():
        ds = series.assign(own=2 * series["farm"] + series["rep"])
        ds = ds.spatlm.fit("z ~ gen", within="farm", shared="farm")
        errors = [ds.spatlm.cross_validate(groups=name)["cv_error"] for name in ("rep", "own")]
    np.testing.assert_allclose(*errors)


def test_labels_that_share_a_fit_need_the_same_levels_of_within(series):
    farm = xr.concat([series["farm"], series["farm"] + 2], "year")
    ds = series.assign(z=xr.concat([series["z"]] * 2, "year"), farm=farm).assign_coords(year=[1, 2])
    with heard(), refused("fit.shared_needs_same_levels"):
        ds.spatlm.fit("z ~ 1", within="farm", shared="year")


@pytest.mark.slow
def test_the_spatial_effects_are_the_dense_formulas_and_are_drawn_by_ground(plots):
    halves = plots.assign(half=plots["rep"] // 2)
    with heard():
        ds = halves.spatlm.fit("z ~ (1 | gen)", covariance="ar1", within="half", shared="half")
    fitted = State.of(ds).fitted
    rows, covariance = fitted.field.rows, fitted.covariance
    signal, same = covariance.signal(rows, rows), rows.levels[0][:, None] == rows.levels[0]
    whole = signal + np.diag(covariance.diagonal(rows)) + covariance.level_variances[0] * same
    expected = signal @ np.linalg.solve(whole, ds["fit_residual"].to_numpy())
    np.testing.assert_allclose(ds["fit_spatial"], expected, atol=1e-6)
    drawn = [mesh.get_array().ravel() for mesh in ds.spatlm.plot.field_trend()]
    np.testing.assert_allclose(drawn, expected.reshape(2, 24), atol=1e-6)
    with refused("trial.too_few_axes"):
        ds.spatlm.plot.field_trend(ax=ds.spatlm.plot.qq().axes)


def test_a_random_treatment_leads_with_its_blups(plots):
    with heard():
        ds = geoxr.analyze(plots, "z ~ (1 | gen)", skip=set(SKIPPABLE) - {"blups", "anova"})
    assert findings(ds).sentences[0].figures["said"][0].figures["best"] == "G11"
    assert ds["anova_random_pvalue"].item() < 0.001


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_random_term_is_tested_by_half_the_tail_of_its_restricted_ratio(plots, method):
    """In a balanced one-way layout with independent errors, the ratio is a function of F."""
    with heard():
        ds = plots.spatlm.fit("z ~ (1 | gen)", fixed={"partial_sill": 0}, method=method)
        ds = ds.spatlm.anova()
    f = stats.f_oneway(*(own.to_numpy() for _, own in plots["z"].groupby(plots["gen"]))).statistic
    ratio = 47 * np.log((11 * f + 36) / 47) - 11 * np.log(f)
    assert ds["anova_random_statistic"].item() == pytest.approx(ratio, rel=1e-5)
    assert ds["anova_random_pvalue"].item() == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-3)
    ds.spatlm.validate()
