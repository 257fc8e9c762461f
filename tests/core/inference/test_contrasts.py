import numpy as np
import pytest

from tests.benchmarks.calibration.trials import trial


def variety_test(ds, **options):
    found = ds.spatlm.fit("z ~ variety", method="reml", **options).spatlm.anova()
    return [found[f"anova_{name}"].item() for name in ("f", "denominator_df", "pvalue")]


def test_kenward_and_rogers_test_is_the_exact_one_where_there_is_one():
    ds = trial(0, 12, 0.3, 0.0, 0.0)[0]
    silent = {"partial_sill": 0}
    textbook = variety_test(ds, fixed=silent)
    assert textbook[1] == pytest.approx(72 - 12)
    assert variety_test(ds, covariance="ar1", fixed=silent) == pytest.approx(textbook, rel=1e-6)


def test_estimating_two_correlations_lowers_f_below_walds():
    ds = trial(1, 24, 0.0, 0.7, 0.5)[0]
    fit = ds.spatlm.fit("z ~ variety", covariance="ar1", method="reml")
    effects, covariance = fit.fit_estimate.values[1:24], fit.fit_covariance.values[1:24, 1:24]
    wald = effects @ np.linalg.solve(covariance, effects) / 23
    assert 0.7 * wald < fit.spatlm.anova().anova_f.item() < 0.98 * wald
    names = ["nugget", "partial_sill", "rho_x", "rho_y"]
    known = dict(zip(names, fit.fit_estimate.values[24:], strict=True))
    assert variety_test(ds, covariance="ar1", fixed=known)[0] == pytest.approx(wald)
