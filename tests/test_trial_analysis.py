"""`geoxr.analyze` on trials."""

from pathlib import Path

import numpy as np
import pytest

import geoxr
from geoxr.analysis.options import SKIPPABLE
from geoxr.report.findings import findings
from geoxr.results import record
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.results.trial import Trial
from geoxr.steps import costs
from tests.said import heard, refused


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
def test_a_trial_is_ranked_and_tested_but_not_mapped(plots, tmp_path):
    with heard():
        ds = geoxr.analyze(plots, "z ~ gen", tmp_path, skip="intervals,influence,report")
    assert {"means", "anova"} <= set(record.present(ds))
    assert not {"predict", "zones", "bootstrap", "lr_test"} & set(record.present(ds))
    assert record.require(ds, "fit")["options"]["method"] == "reml"
    assert "ar1" in ds["candidate"]
    topics = findings(ds).topics
    assert [each.code for each in topics] == ["trial.ranking", "trial.tests", "trial.field"]
    assert next(iter(topics.values()))[1].figures["best"] == "G11"
    assert np.corrcoef(ds["fit_spatial"], np.sin(ds["x"] / 3))[0, 1] > 0.97
    assert Path(tmp_path, "map.png").exists()


@pytest.mark.parametrize("asked", [{"spacing": 1}, {"also": "predict"}])
def test_a_trial_is_mapped_when_asked(plots, asked):
    with heard():
        ds = geoxr.analyze(plots, "z ~ gen", skip=set(SKIPPABLE) - {"predict"}, **asked)
    assert "predict" in record.present(ds)


@pytest.mark.slow
@pytest.mark.parametrize("also", [None, "intervals"])
def test_intervals_of_many_parameters_must_be_asked_for(plots, also, monkeypatch):
    monkeypatch.setattr(costs, "_FEW_PARAMETERS", 0)
    monkeypatch.setattr(costs, "_MOST_WORK", 0)
    with heard():
        ds = geoxr.analyze(plots, "z ~ gen", skip=set(SKIPPABLE) - {"intervals"}, also=also)
    assert ("intervals" in record.present(ds)) == bool(also)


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
