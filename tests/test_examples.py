"""The scripts in examples/ run as a user runs them, and find what they say they find."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script in an empty folder, check what it leaves, and give its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name, figures):
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert {path.name for path in tmp_path.iterdir()} == {f"{name}_{f}.png" for f in figures}
        for path in tmp_path.iterdir():
            assert plt.imread(path)[..., :3].std() > 0.05, f"{path.name} is blank"
        printed = capsys.readouterr().out
        assert "..." not in printed, "pandas cut a table short"
        assert "xarray." not in printed
        return SimpleNamespace(**variables)

    yield run
    plt.close("all")


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_slash(run):
    found = run("slash", ["influence", "maps"])
    gaussian, slash = found.fits["Gaussian"], found.fits["slash"]

    assert np.ptp(found.scores["crv"].to_numpy().reshape(3, 3), axis=1).max() < 1e-6
    same = {"parameter": ["Intercept", "OM", "pH", "clay", "range"]}
    assert_allclose(slash.fit_estimate.sel(same), gaussian.fit_estimate.sel(same), rtol=1e-3)
    assert (slash.fit_stderr > gaussian.fit_stderr).all()
    assert_allclose(slash.lr_statistic, gaussian.lr_statistic, atol=1e-4)
    assert slash.hypothesis[slash.lr_pvalue < 0.05].values.tolist() == ["pH", "all"]
    assert set(found.influential) == {20, 42, 89, 110}

    families, without_gaussian, without_slash, without_sitewise = found.agreement["kappa"]
    assert families > 0.999
    assert without_slash == pytest.approx(without_gaussian, abs=0.01)
    assert without_slash < without_sitewise


def test_reparameterized_t(run):
    found = run("reparameterized_t", ["data", "maps"])

    assert found.wild == 27
    assert found.scores["rank"].idxmin() == "matern 5, t eta=0.05"
    assert (np.diff(found.scores["trace"].to_numpy().reshape(4, 3)) > 0).all()
    # The two variances grow by 1/(1 − 2η), and nothing else moves.
    ratio = found.estimates["t"] / found.estimates["Gaussian"]
    assert_allclose(ratio, [1, 1, 1, 1 / 0.9, 1 / 0.9, 1], rtol=1e-3)
    assert found.kappa > 0.999
    assert all(len(shares) == 5 for shares in found.areas.values())
    assert found.change["t"] == pytest.approx(found.change["Gaussian"], rel=1e-3)
    assert found.change["site-wise t"] < found.change["t"] / 2
    assert found.fits["site-wise t"].fit_weight.idxmin() == found.wild


def test_bootstrap(run):
    found = run("bootstrap", ["replicates", "map"])

    assert found.kept == ["sqrt(dist)", "elev", "om"]
    assert found.full.boot_discarded.max() < 20
    for resampling in ("spatial", "parametric"):
        intervals = found.replicates.loc[resampling].loc["sqrt(dist)":"C(soil)[T.3]"]
        clear_of_zero = intervals["lower"] * intervals["upper"] > 0
        assert intervals.index[clear_of_zero].tolist() == found.kept
        assert found.replicates.loc[(resampling, "range"), "skewness"] > 1
    coefficients = found.errors.iloc[:-3]
    assert_allclose(coefficients["bootstrap sd"], coefficients["stderr"], rtol=0.1)
    measured = np.log(found.ds.zinc)
    assert measured.min() - 0.5 < found.small.pred_mean.min() < measured.median()
    assert measured.median() < found.small.pred_mean.max() < measured.max() + 0.5


def test_t_influence(run):
    found = run("t_influence", ["index", "maps"])

    assert found.by_df["loglik"].is_monotonic_increasing
    assert np.ptp(found.by_df["rmse"]) < 1e-6
    assert found.winners[0] == "gaussian, t df=15"
    assert found.winners[1] != found.winners[0]
    assert found.fit.cv_score.sel(score="sd_reduced_error") == pytest.approx(1, abs=0.05)
    assert set(found.influential) == {53, 62, 129, 155}
    change = found.changes["relative_change"]
    assert change[["Intercept", "sqrt(dist)"]].abs().max() < 5
    assert change["nugget"] < -10
    assert_allclose(found.areas.sum(), 100)


def test_gaussian_diagnostics(run):
    found = run("gaussian_diagnostics", ["influence", "maps"])

    assert found.scores["rank"].idxmin() == "gaussian"
    assert found.scores["crv"].idxmin() == found.scores["trace"].idxmin() == "gaussian"
    variety = found.fit.sel(hypothesis="variety")
    assert variety.lr_df == 55
    assert variety.lr_pvalue < 0.001
    assert found.best.index[0] == "BUCKSKIN"
    assert found.best["rank by mean"].iloc[0] == 28
    assert found.influential[0] == 141
    assert set(found.influential) - set(found.outliers)
    assert set(found.outliers) - set(found.influential)
    assert found.agreement.kappa_class == "high"


def test_management_zones(run):
    found = run("management_zones", ["yields", "zones"])

    assert (found.explained.anova_pvalue.sel(anova_term="carbon") < 0.001).all()
    assert found.zoned.zone_area.sum() == pytest.approx(37.5, abs=0.5)
    assert found.zoned.zone_mean.sel(response="yield").idxmax("zone_number").values.tolist() == [
        3,
        3,
    ]
    best, rest = (found.averaged.sel(average_area=zones) for zones in (3, [1, 2]))
    assert (best.average_lower > rest.average_upper).all()


def test_variety_trial(run):
    found = run("variety_trial", ["means"])

    blocks, spatial = found.tests["pvalue"]
    assert spatial < 0.01 < 0.5 < blocks
    assert found.best.index[0] == "BUCKSKIN"
    assert found.best["rank, blocks"].iloc[0] == 28
    assert len(found.beaten) == 14
