import numpy as np
import pytest
import scipy
from scipy.linalg import block_diag

from geoxr.broadcast.labels import slices
from geoxr.core.simulation.parameters import posterior
from geoxr.results.state import State
from tests.farms import assert_same, reopened, seasons
from tests.fields import dense_covariance
from tests.said import refused, stored, warned

pytestmark = pytest.mark.slow

COVARIANCE = ["nugget", "partial_sill", "range"]


@pytest.fixture(scope="module")
def farm():
    return seasons(40, seed=3)


@pytest.fixture(scope="module")
def pooled(farm):
    return farm.spatlm.fit("z ~ a", shared="year")


def dense(farm, values, reml=False):
    """The profile log-likelihood under a block-diagonal Σ, with β and its covariance."""
    points, a, z = np.c_[farm.x, farm.y], farm.a.values, farm.z.values
    whole, known = dense_covariance(points, *values), ~np.isnan(z)
    sigma = block_diag(*(whole[own][:, own] for own in known))
    design, y = block_diag(*(np.c_[np.ones(len(a)), a][own] for own in known)), z[known]
    variance = np.linalg.inv(design.T @ np.linalg.solve(sigma, design))
    beta = variance @ design.T @ np.linalg.solve(sigma, y)
    value = scipy.stats.multivariate_normal(design @ beta, sigma).logpdf(y)
    return value + reml * np.linalg.slogdet(2 * np.pi * variance)[1] / 2, beta, variance


@pytest.mark.parametrize(
    "options", [{}, {"method": "reml"}, {"neighbors": 39}, {"algorithm": "em"}]
)
def test_it_is_the_maximum_of_the_dense_block_diagonal_likelihood(farm, options):
    result, reml = farm.spatlm.fit("z ~ a", shared="year", **options), "method" in options
    values = result.fit_estimate.sel(parameter=COVARIANCE).values
    assert (values == values[0]).all()
    value, beta, variance = dense(farm, values[0], reml)
    assert result.fit_loglik.sum() == pytest.approx(value, abs=1e-7)
    assert result.fit_aic.sum() == pytest.approx(-2 * value + 2 * 9, abs=1e-6)
    np.testing.assert_allclose(result.fit_estimate[:, :2].values.ravel(), beta, 1e-7)
    np.testing.assert_allclose(
        result.fit_stderr[:, :2].values.ravel() ** 2, variance.diagonal(), 1e-3
    )
    for at in range(3):
        for step in (0.99, 1.01):
            moved = values[0] * np.where(np.arange(3) == at, step, 1)
            assert dense(farm, moved, reml)[0] < value


def test_copies_of_one_year_give_its_estimates_with_smaller_errors(farm):
    alone = farm.sel(year=2001).spatlm.fit("w ~ a + (1 | g)", boxcox="estimate")
    copies = farm.sel(year=[2001] * 4).assign_coords(year=range(4))
    result = copies.spatlm.fit("w ~ a + (1 | g)", boxcox="estimate", shared="year").isel(year=2)
    assert result.fit_loglik.item() == pytest.approx(alone.fit_loglik.item(), abs=1e-4)
    errors = [ds.fit_stderr.sel(parameter="range").item() for ds in (result, alone)]
    assert errors[0] == pytest.approx(errors[1] / 2, rel=0.01)


def test_maps_and_cross_validation_are_those_at_the_shared_covariance(farm, pooled, tmp_path):
    fixed = pooled.fit_estimate.isel(year=0).sel(parameter=COVARIANCE).to_series().to_dict()
    alone = farm.sel(year=2002).spatlm.fit("z ~ a", fixed=fixed).spatlm.cross_validate()
    result = reopened(pooled, tmp_path).spatlm.cross_validate().spatlm.predict(spacing=200)
    np.testing.assert_allclose(result.cv_error.sel(year=2002), alone.cv_error, 1e-8)
    expected = alone.spatlm.predict(spacing=200).pred_mean
    np.testing.assert_allclose(result.pred_mean.sel(year=2002), expected, 1e-6)
    result.spatlm.validate()
    note = stored(slices.unpacked(result.sel(year=2002)), "fit")["fit.shared_covariance"]
    assert note.figures["labels"] == 3


def test_tests_and_intervals_rest_on_all_years(farm, pooled):
    result = pooled.spatlm.anova().spatlm.intervals()
    assert_same(pooled.spatlm.anova().sel(year=2003), pooled.sel(year=2003).spatlm.anova())
    values = result.interval_estimate.sel(parameter=COVARIANCE).values[0]
    top, beta, variance = dense(farm, values, reml=True)
    np.testing.assert_allclose(result.anova_f[:, 0], (beta**2 / variance.diagonal())[1::2], 1e-6)
    assert (result.anova_denominator_df > 40).all()
    end = result.interval_bounds.sel(parameter="range", bound="lower").values
    assert (end == end[0]).all()
    best = scipy.optimize.minimize(
        lambda v: -dense(farm, [*v, end[0]], reml=True)[0],
        values[:2],
        bounds=[(1e-3, 9)] * 2,
        tol=1e-5,
    )
    assert np.sqrt(2 * (top + best.fun)) == pytest.approx(1.96, abs=0.03)


def test_refit_keeps_the_sharing_until_told_otherwise(farm, pooled):
    assert np.ptp(pooled.spatlm.refit(kappa=1.5).fit_practical_range.values) == 0
    assert_same(pooled.spatlm.refit(shared=None), farm.spatlm.fit("z ~ a"))
    alone = farm.sel(year=2001).spatlm.fit("z ~ a")
    assert_same(pooled.sel(year=2001).spatlm.refit(), alone)


def test_each_response_has_its_own_pool_and_a_failure_stays_out(farm):
    broken = farm.assign(w=farm.w.where(farm.year != 2003))
    result = broken.spatlm.fit("cbind(z, w) ~ a", shared="year").spatlm.intervals()
    rest = farm.sel(year=[2001, 2002]).spatlm.fit("w ~ a", shared="year").spatlm.intervals()
    assert_same(result.sel(response="w", year=2001), rest.sel(year=2001))
    ((label, reason),) = slices.failures(result, "fit")
    assert (label.values, reason.code) == ({"response": "w", "year": 2003}, "sample.too_few_sites")


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda ds: ds.sel(year=2001).spatlm.intervals(), "fit.shared_needs_all_labels"),
        (lambda ds: ds.isel(year=[0, 1]).spatlm.intervals(), "fit.shared_needs_all_labels"),
        (lambda ds: ds.spatlm.fit(shared="depth"), "labels.unknown_shared"),
        (lambda ds: ds.spatlm.fit("a ~ 1", shared="year"), "fit.nothing_to_share"),
    ],
)
def test_what_cannot_be_shared_is_refused(pooled, call, code):
    with refused(code):
        call(pooled)


def test_a_year_that_varies_far_more_is_warned_of(farm, pooled):
    assert "fit.shared_misfit" not in set(pooled.spatlm.table("notices")["code"])
    wild = farm.assign(z=farm.z * (1 + 3 * (farm.year == 2002)))
    with warned("fit.shared_misfit"):
        result = wild.spatlm.fit("z ~ a", shared="year")
    assert stored(slices.unpacked(result.sel(year=2002)), "fit")["fit.shared_misfit"].figures[
        "larger"
    ]


def test_drawn_covariances_have_the_spread_of_the_pool(pooled):
    part = slices.unpacked(seasons(100, seed=3).spatlm.fit("z ~ a", shared="year").sel(year=2001))
    drawn = posterior(State.of(part).fitted, np.random.default_rng(0))
    stderr = part.fit_stderr.sel(parameter="range") / part.fit_estimate.sel(parameter="range")
    ranges = [each.structure.range for each in drawn]
    assert np.log(ranges).std() == pytest.approx(stderr.item(), rel=0.3)
    assert pooled.spatlm.predict(spacing=300).spatlm.simulate(2).sim_value.sizes["year"] == 3
