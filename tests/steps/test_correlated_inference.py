"""`fit(correlated=)`: its refusals and warnings, and the tests that follow it."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import geoxr
from geoxr.broadcast.labels import slices
from tests.said import heard, refused, stored, warned

pytestmark = pytest.mark.slow

RANGE = 20.0
OPTIONS = {"correlated": "response", "fixed": {"range": RANGE}}


def table(seed=1, side=7, r=0.7, ranges=(RANGE, RANGE)):
    """Two responses in unlike units. The first lacks every fifth site."""
    rng, n = np.random.default_rng(seed), side * side
    points = 10.0 * np.indices((side, side)).reshape(2, -1).T + rng.uniform(-3, 3, (n, 2))
    gaps, mix = scipy.spatial.distance_matrix(points, points), [[1, r], [0, (1 - r * r) ** 0.5]]
    signal = [np.linalg.cholesky(np.exp(-gaps / each)) @ rng.normal(size=n) for each in ranges]
    values = (np.transpose(signal) + 0.6 * rng.normal(size=(n, 2))) @ mix
    frame = pd.DataFrame(points, columns=["x", "y"])
    frame["f"], frame["g"] = rng.choice(["p", "q"], n), rng.choice(list("ABCDE"), n)
    frame["a"] = (10 + values[:, 0] + 0.5 * (frame.f == "q")).where(frame.index % 5 > 0)
    frame["b"] = 1000 + 100 * values[:, 1]
    return frame


def fitted(frame, formula="cbind(a, b) ~ f", **options):
    return geoxr.campaign(frame, x="x", y="y").spatlm.fit(formula, **OPTIONS | options)


class Dense:
    """The textbook likelihood of `cbind(a, b) ~ f` with its range held."""

    def __init__(self, frame):
        self.site, self.label = np.nonzero(frame[["a", "b"]].notna().to_numpy().T)[::-1]
        self.y = (frame[["a", "b"]].to_numpy() / [1, 100])[self.site, self.label]
        own = np.column_stack([np.ones(len(frame)), frame.f == "q"])[self.site]
        self.x = np.hstack([own * (self.label == at)[:, None] for at in (0, 1)])
        points = frame[["x", "y"]].to_numpy()[self.site]
        gaps = scipy.spatial.distance_matrix(points, points)
        self.units = [gaps == 0, np.exp(-gaps / RANGE)]

    def terms(self, theta):
        roots = [np.array([[a, 0], [b, c]]) for a, b, c in np.reshape(theta, (2, 3))]
        cells = np.ix_(self.label, self.label)
        return [(r @ r.T)[cells] * unit for r, unit in zip(roots, self.units, strict=True)]

    def fit(self, rows=slice(None), columns=slice(None), reml=False, y=None):
        """The log-likelihood, the coefficients, their covariance and the Cholesky entries."""
        x, y = self.x[rows][:, columns], (self.y if y is None else y)[rows]

        def at(theta):
            lower = np.linalg.cholesky(sum(self.terms(theta))[rows][:, rows])
            white = scipy.linalg.solve_triangular(lower, np.column_stack([x, y]), lower=True)
            gram = white[:, :-1].T @ white[:, :-1]
            beta = np.linalg.solve(gram, white[:, :-1].T @ white[:, -1])
            deviance = 2 * np.log(lower.diagonal()).sum() + ((white @ [*-beta, 1]) ** 2).sum()
            return -(deviance + reml * np.linalg.slogdet(gram)[1]) / 2, beta, np.linalg.inv(gram)

        theta = scipy.optimize.minimize(lambda t: -at(t)[0], [0.6, 0.4, 0.4, 1, 0.7, 0.7]).x
        return *at(theta), theta


@pytest.fixture(scope="module")
def fit():
    return fitted(table())


@pytest.fixture(scope="module")
def dense():
    return Dense(table())


@pytest.mark.parametrize(
    ("column", "formula", "others"),
    [
        ("2.54 * b + 3", "cbind(a, b, c) ~ 1", ["b"]),
        ("100 - a - b / 100", "cbind(a, b, c) ~ f", ["a", "b"]),
        ("a * b", "cbind(log(a), log(b), log(c)) ~ 1", ["log(a)", "log(b)"]),
    ],
)
def test_a_combination_of_other_responses_is_refused(column, formula, others):
    frame = table()
    frame["c"] = frame.eval(column).round(4)
    with refused("correlated.combination") as caught:
        fitted(frame, formula)
    assert list(caught.value.notice.figures["others"]) == others


def test_a_copy_after_its_box_cox_transform_is_refused():
    with refused("correlated.combination", name="c"):
        fitted(table().eval("c = (b / 1000) ** 9"), "cbind(b, c) ~ 1", boxcox=0)


def test_a_named_response_with_too_few_sites_is_refused():
    frame = table()
    with refused("correlated.too_few_sites", name="c", used=7):
        fitted(frame.assign(c=frame.x[:7] % 1), "cbind(a, b, c) ~ 1")
    with refused("correlated.label_failed", name="c"):
        fitted(frame.assign(c=frame.x[:2]), "cbind(a, b, c) ~ 1")


def test_a_season_with_too_few_sites_is_left_out(fit):
    frame = table()
    long = frame.assign(c=frame.x[:6] % 1).melt(["x", "y", "f"], ["a", "b", "c"], "year", "z")
    ds = geoxr.campaign(long.dropna(), x="x", y="y", by="year")
    with heard():
        found = ds.spatlm.fit("z ~ f", **OPTIONS | {"correlated": "year"})
    assert found.fit_loglik.isnull().to_numpy().tolist() == [False, False, True]
    assert found.fit_joint_loglik.item() == pytest.approx(fit.fit_joint_loglik.item(), abs=1e-5)


def test_more_labels_than_the_sites_can_bear_are_refused():
    frame, names = table(side=4), list("hijklmnop")
    frame[names] = np.random.default_rng(0).normal(size=(16, 9))
    with refused("correlated.too_many_labels", labels=9, most=7):
        fitted(frame, f"cbind({', '.join(names)}) ~ 1")


def test_a_response_may_be_missing_where_another_was_measured():
    frame = table()
    with heard() as said:
        fitted(frame)
    assert "layout.missing_values" not in said
    frame.loc[0, "b"] = np.nan
    with warned("layout.missing_values", count=1):
        fitted(frame)


def test_a_signal_that_is_held_at_zero_leaves_the_nuggets_their_errors():
    found = fitted(table(), fixed={"partial_sill": 0})
    assert found.fit_stderr.sel(parameter="nugget").notnull().all()
    assert found.fit_estimate.sel(parameter="range").isnull().all()


def test_the_spatial_effect_is_cokriged(fit, dense):
    _, beta, _, theta = dense.fit()
    noise, signal = dense.terms(theta)
    expected = signal @ np.linalg.solve(noise + signal, dense.y - dense.x @ beta)
    found = fit.fit_spatial.sel(response="a").dropna("site")
    assert found.to_numpy() == pytest.approx(expected[dense.label == 0], abs=1e-3)


def test_f_tests_means_and_intervals_rest_on_the_joint_reml_fit(fit, dense):
    _, beta, variance, theta = dense.fit(reml=True)
    found = fit.spatlm.anova().spatlm.means("f").spatlm.intervals()
    own, sizes = found.sel(response="a"), [term[0, 0] for term in dense.terms(theta)]
    assert own.interval_estimate.to_numpy() == pytest.approx([*beta[:2], *sizes, RANGE], rel=2e-3)
    pair = own.sel(means_level="q", means_level_2="p")
    assert pair.means_difference.item() == pytest.approx(beta[1], rel=1e-3)
    # Kenward and Roger add a little for the estimated covariance.
    assert 1 < pair.means_difference_stderr.item() / variance[1, 1] ** 0.5 < 1.1
    assert own.anova_pvalue.item() == pytest.approx(pair.means_pvalue.item(), rel=1e-3)
    low, high = (found.interval_bounds.sel(bound=end) for end in ("lower", "upper"))
    assert ((low <= found.interval_estimate) & (found.interval_estimate <= high)).all()
    assert "correlated.intervals" in stored(slices.unpacked(own), "intervals")


def test_the_likelihood_ratio_drops_one_label_s_term(fit, dense):
    expected = 2 * (dense.fit()[0] - dense.fit(columns=[0, 2, 3])[0])
    found = fit.spatlm.lr_test().lr_statistic.sel(response="a", hypothesis="f")
    assert found.item() == pytest.approx(expected, abs=1e-3)


def test_deletion_leaves_out_one_label_s_value():
    frame = table(side=5)
    found, dense = fitted(frame).spatlm.deletion().sel(response="a"), Dense(frame)
    _, beta, _, theta = dense.fit(rows=slice(1, None))
    expected = [*beta[:2], *(term[0, 0] for term in dense.terms(theta)), RANGE]
    assert found.deletion_estimate.isel(site=1).to_numpy() == pytest.approx(expected, abs=2e-3)


def test_local_influence_is_the_curvature_of_the_displacement(fit, dense):
    found = fit.spatlm.influence(scheme="additive").influence_value.sel(response="a")
    curvature = found.sel(objective="likelihood", measure="ci").squeeze().dropna("site").to_numpy()
    row, step, drops = int(curvature.argmax()), 0.05, []
    for sign in (-1, 1):
        _, beta, _, theta = dense.fit(y=dense.y + sign * step * (np.arange(len(dense.y)) == row))
        normal = scipy.stats.multivariate_normal(dense.x @ beta, sum(dense.terms(theta)))
        drops.append(-normal.logpdf(dense.y) - len(dense.y) * np.log(2 * np.pi) / 2)
    assert curvature[row] == pytest.approx(
        2 * (sum(drops) + 2 * dense.fit()[0]) / step**2, rel=0.02
    )


def test_blups_are_those_of_the_whole_fit():
    frame = table()
    effect = frame.g.map(dict(zip("ABCDE", [-2, -1, 0, 1, 2], strict=True)))
    frame = frame.assign(a=frame.a + effect, b=frame.b + 100 * effect**2)
    found = fitted(frame, "cbind(a, b) ~ f + (1 | g)").spatlm.blups().spatlm.anova()
    assert (found.anova_random_pvalue < 0.001).all()
    dense, values = Dense(frame), found.fit_estimate.transpose("parameter", "response")
    sizes = values.sel(parameter=["nugget", "partial_sill"]).to_numpy() ** 0.5 / [1, 100]
    cells, sigma = np.ix_(dense.label, dense.label), 0.0
    for size, own, unit in zip(sizes, found.fit_correlation.to_numpy(), dense.units, strict=False):
        sigma += (np.outer(size, size) * own)[cells] * unit
    marks = np.eye(10)[5 * dense.label + frame.g.map("ABCDE".index).to_numpy()[dense.site]]
    prior = np.repeat(values.sel(parameter="variance[g]").to_numpy() / [1, 1e4], 5)
    beta = (values.to_numpy()[:2] / [1, 100]).T.ravel()
    pull = np.linalg.solve(sigma + (marks * prior) @ marks.T, dense.y - dense.x @ beta)
    expected = (prior * (marks.T @ pull)).reshape(2, 5) * [[1], [100]]
    for name in ("blup_estimate", "fit_effect"):
        assert found[name].transpose("response", ...).to_numpy() == pytest.approx(
            expected, rel=1e-3
        )


def test_unrelated_labels_give_about_the_separate_results():
    frame, found = table(side=10, r=0.0), []
    for correlated in ("response", None):
        ds = fitted(frame, correlated=correlated).spatlm
        found.append(ds.anova().spatlm.lr_test().spatlm.intervals().spatlm.influence())
    joint, apart = found
    assert set(apart.data_vars) <= set(joint.data_vars)
    for name in ("anova_f", "lr_statistic"):
        xr.testing.assert_allclose(joint[name] ** 0.5, apart[name] ** 0.5, atol=0.3)
    widths = [each.interval_bounds.diff("bound").drop_sel(parameter="range") for each in found]
    xr.testing.assert_allclose(*widths, rtol=0.25)
    alike = xr.corr(joint.influence_value, apart.influence_value, "site").sel(measure="ci")
    assert alike.min() > 0.7


@pytest.mark.parametrize("step", ["anova", "intervals", "lr_test", "influence"])
def test_one_label_cannot_be_tested_alone(fit, step):
    with refused("correlated.needs_the_others"):
        getattr(fit.sel(response="a").spatlm, step)()


def test_select_scores_the_joint_likelihood(fit):
    ds = geoxr.campaign(table(), x="x", y="y").spatlm
    found = ds.select("cbind(a, b) ~ f", kappa=[0.5, 2.5], **OPTIONS)
    scores = found.select_score.isel(response=0, candidate=0)
    assert scores.sel(criterion="loglik").item() == pytest.approx(fit.fit_joint_loglik.item())
    assert scores.sel(criterion="aic").item() == pytest.approx(fit.fit_aic.sum().item())
    assert found.fit_aic.sum() == pytest.approx(
        found.select_score.sel(criterion="aic").min().item()
    )
    with refused("correlated.criterion"):
        ds.select("cbind(a, b) ~ f", criterion="rmse", **OPTIONS)
    with refused("correlated.no_dimension"):
        ds.select("a ~ f", **OPTIONS)
