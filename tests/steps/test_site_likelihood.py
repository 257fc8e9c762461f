"""The site-wise likelihood is that of one model, so fits compare."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import geoxr
from tests.fields import COVARIANCES, ROBUST, changed, held, lattice, named, simulate
from tests.said import stored, warned

pytestmark = pytest.mark.slow

MEUSE, OXFORD, WHEAT = map(geoxr.datasets.load, ("meuse", "oxford", "wheat"))
HOT = [52, 53, 64, 65, 66, 77]


def untidy(seed):
    """A field with a small or a large nugget, and no, one or two wild values."""
    nugget = (0.05, 0.3, 0.7, 0.95)[seed % 4]
    return changed(simulate(40, seed, nugget, 1 - nugget), slice(seed % 3), 6.0)


# Between them these have every covariance, size of nugget and parameter to hold.
@pytest.mark.parametrize(
    ("covariance", "family"),
    [
        pytest.param(COVARIANCES[at], family, id=f"{named(COVARIANCES[at])}-{family}")
        for family, some in {"t": (0, 3), "slash": (1, 4)}.items()
        for at in some
    ],
)
def test_holding_more_never_gains_and_the_gaussian_limit_never_wins(covariance, family):
    seed = 7 * COVARIANCES.index(covariance) + 35 * (family == "t")
    factor = np.random.default_rng(seed).uniform(0.5, 2)
    ds = untidy(seed)
    free = ds.spatlm.fit(**covariance, family=family, mixing="site")
    assert free.fit_loglik >= ds.spatlm.fit(**covariance).fit_loglik - 1e-9
    usual = {"nugget": 0.3, "partial_sill": 0.3, "range": 100.0}
    name = list(usual)[seed // 12 % 3]
    value = min(factor * (held(free).get(name) or usual[name]), 1000.0)
    shape = {"df": 4 * factor} if family == "t" else {"eta": 0.45 * factor}
    for more in ({"fixed": {name: value}}, shape):
        assert free.spatlm.refit(**more).fit_loglik <= free.fit_loglik + 0.01


def test_with_no_signal_it_is_t_regression():
    fitted = WHEAT.spatlm.fit(**ROBUST, fixed={"partial_sill": 0})
    design = np.column_stack([np.ones(224), stats.zscore(WHEAT.x), stats.zscore(WHEAT.y)])

    def loss(at):
        errors = WHEAT["yield"].values - design @ at[:3]
        return -stats.t.logpdf(errors, at[3], scale=np.exp(at[4])).sum()

    bounds = [(None, None)] * 3 + [(2, 1000), (None, None)]
    exact = optimize.minimize(loss, [25, 0, 0, 4, 1], bounds=bounds)
    assert fitted.fit_loglik == pytest.approx(-exact.fun, abs=1e-3)
    assert fitted.fit_shape == pytest.approx(exact.x[3], rel=0.01)
    assert not fitted.fit_hot_spot.any()


def test_dependence_is_judged_against_independent_errors_of_the_same_family():
    assert "fit.no_dependence" not in stored(MEUSE.spatlm.fit(**ROBUST), "fit")
    with warned("fit.no_dependence"):
        changed(simulate(80, 5, sill=0.0), [3, 9], 6.0).spatlm.fit(**ROBUST)


def test_with_no_nugget_it_is_the_gaussian_fit_and_says_so():
    gaussian, robust = (OXFORD.spatlm.fit("clay ~ 1", **options) for options in ({}, ROBUST))
    assert_allclose(robust.fit_estimate, gaussian.fit_estimate)
    assert robust.fit_shape > 1000
    assert stored(robust, "fit")["fit.no_errors_to_weigh"].figures["shape_estimated"]


def test_hot_spots_leave_the_sill_and_the_likelihood_alone():
    fitted = MEUSE.spatlm.fit("zinc ~ 1", covariance="gaussian", **ROBUST).spatlm.cross_validate()
    assert fitted.fit_hot_spot.any()
    assert held(fitted)["partial_sill"] < 5 * MEUSE.zinc.var()
    assert fitted.cv_score.sel(score="rmse") < 0.65 * MEUSE.zinc.std()
    again = fitted.spatlm.refit(fixed=held(fitted), df=fitted.fit_shape.item())
    assert again.fit_loglik == pytest.approx(fitted.fit_loglik.item(), abs=0.01)


def test_a_hot_spot_on_a_flat_field_is_mapped_without_steps_and_only_there():
    ds = changed(simulate(points=lattice(12), seed=2, nugget=1.0, sill=0.0), HOT, 8.0)
    east = np.arange(0.0, 550.0)
    line = {"x": east, "y": np.full(550, 225.0), "a": 0 * east}
    mapped = ds.spatlm.fit(**ROBUST).spatlm.predict(line)
    rise = mapped.pred_mean.values - 2
    assert rise[200:250].min() > 6
    assert abs(rise[(east < 100) | (east > 400)]).max() < 1
    assert abs(np.diff(rise)).max() < 0.5
    assert mapped.pred_sd[175] > 2 * mapped.pred_sd[450]


@pytest.fixture(scope="module")
def with_outliers():
    """A field in blocks with two outliers, and the log-likelihood of its plain site-wise fit."""
    ds = simulate(60, seed=3)
    block = np.arange(60) % 6
    ds = changed(ds.assign(z=ds.z + 15 + 0.4 * block, block=("site", block)), [4, 30], [8.0, -8.0])
    return ds, ds.spatlm.fit(**ROBUST).fit_loglik


@pytest.mark.parametrize(
    "option",
    [{"kappa": "estimate"}, {"boxcox": "estimate"}, {"formula": "z ~ a + (1 | block)"}],
    ids=named,
)
def test_a_wider_model_resists_outliers_and_fits_no_worse(with_outliers, option):
    ds, plain = with_outliers
    wider = ds.spatlm.fit(**ROBUST, **option)
    assert wider.fit_converged
    assert wider.fit_downweighted[[4, 30]].all()
    assert wider.fit_loglik >= plain - 0.01
    assert wider.fit_loglik >= ds.spatlm.fit(**option).fit_loglik
    assert wider.spatlm.predict(spacing=200).pred_sd.max() > 0
