"""Every pair of `fit`'s options, on a tiny trial, against one dense formula."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geoxr
from tests.dense_model import DenseModel, precisions

N = 30
# To cover a new option, add it here and to the dense formula.
OPTIONS = {
    "ar1": {"covariance": "ar1"},
    "kappa": {"kappa": "estimate"},
    "structures": {"structures": 2},
    "error_sd": {"error_sd": "sd"},
    "within": {"within": "county"},
    "shared": {"within": "county", "shared": "county"},
    "random": {"formula": "z ~ a + (1 | block)"},
    "anisotropy": {"anisotropy": "estimate"},
    "boxcox": {"boxcox": "estimate"},
    "reml": {"method": "reml"},
    "em": {"algorithm": "em"},
    "t": {"family": "t", "df": 5},
    "slash": {"family": "slash", "eta": 0.25},
    "site": {"mixing": "site"},
    "fixed": {"fixed": {"nugget": 0.1}},
    "observed": {"information": "observed"},
    # With all the other sites for neighbours, the approximation is exact.
    "vecchia": {"neighbors": N},
    "exclude": {"exclude": [3, 17]},
}
ALTERNATIVES = [{"ar1", "kappa"}, {"within", "shared"}, {"t", "slash"}]
REFUSED = [{"ar1", "anisotropy"}, *({"reml", other} for other in ("em", "t", "slash", "site"))]
# Each of these multiplies the work of the search, so a fit has few of them.
COSTLY, MOST_COSTLY = {"kappa", "structures", "within", "anisotropy", "boxcox", "site", "em"}, 2


def allowed(names):
    return not any(pair <= set(names) for pair in ALTERNATIVES + REFUSED)


def covering():
    """Sets of options that between them have every pair that is allowed, chosen greedily."""
    left, sets = list(filter(allowed, itertools.combinations(OPTIONS, 2))), []
    while left:
        own = {*next((pair for pair in left if COSTLY.issuperset(pair)), left[0])}
        while len(own) < 6:
            wider = [own | {name} for name in OPTIONS if name not in own]
            wider = [each for each in wider if allowed(each) and len(each & COSTLY) <= MOST_COSTLY]
            best = max(wider, key=lambda each: sum(map(each.issuperset, left)))
            if sum(map(best.issuperset, left)) == sum(map(own.issuperset, left)):
                break
            own = best
        left = [pair for pair in left if not own.issuperset(pair)]
        sets.append([name for name in OPTIONS if name in own])
    return sets


def options_of(names):
    options = {"formula": "z ~ a"} | (OPTIONS["t"] if "site" in names else {})
    options.pop("df" if "slash" in names else "", None)
    options |= {key: value for name in names for key, value in OPTIONS[name].items()}
    # A search over two shapes at once would take seconds, and prove no more of the figures.
    held = {"anisotropy_angle": 60} if "anisotropy" in names else {}
    held |= {"range": 1.5} if "kappa" in names else {}
    if "structures" in names:
        held |= {"rho_x_2": 0.8, "rho_y_2": 0.7} if "ar1" in names else {"range_2": 4}
    if len((COSTLY | {"vecchia"}).intersection(names)) > 1:
        options["fixed"] = options.get("fixed", {}) | held
    return options


def trial(seed=0):
    """Two counties that reuse one grid's rows and columns: the plots, and some gaps to predict."""
    random, count = np.random.default_rng(seed), N + 4
    cells = np.concatenate([random.permutation(25)[: count // 2] for _ in "AB"])
    table = pd.DataFrame({"x": cells // 5, "y": cells % 5, "a": random.normal(size=count)})
    table["county"], table["block"] = np.repeat([*"AB"], count // 2), np.resize([*"pqrst"], count)
    table["sd"], table["z"] = random.uniform(0.05, 0.4, count), 1.0
    truth = {"partial_sill": 1.0, "range": 2.5, "nugget": 0.1, "variance[block]": 0.4}
    sigma = DenseModel(table, {"error_sd": "sd"}, truth, precisions("gaussian", None)).sigma
    noise = np.linalg.cholesky(sigma) @ random.normal(size=count) + random.standard_t(3, count) / 4
    table["z"] = (3 + (table.a / 2 + noise) / 6) ** 2
    return table.iloc[2:-2].reset_index(drop=True), table.iloc[[0, 1, -2, -1]]


def dense(fit, table, options):
    used = fit.sel(site=fit.fit_used)
    family, shape = options.get("family", "gaussian"), options.get("df", options.get("eta"))
    working = (1.0, 0.0)
    if "mixing" in options:
        working = used.fit_working_weight.values, used.fit_working_shift.values
    values = fit.fit_estimate.to_series().to_dict()
    table = table[~(table.index + 1).isin(options.get("exclude", []))]
    return DenseModel(table, options, values, precisions(family, shape), working)


def check_estimates(fit, model):
    assert fit.fit_converged
    assert float(fit.fit_loglik) == pytest.approx(model.loglik(), abs=1e-5)
    assert_allclose(fit.fit_estimate[:2], model.beta, rtol=1e-5)
    stderr = fit.fit_stderr.to_series().dropna().drop("boxcox_lambda", errors="ignore")
    if model.sitewise:
        # Doubtful sites take away up to half of the working model's information.
        given = np.linalg.inv(fit.fit_covariance.values[:2, :2]).diagonal() / model.gram.diagonal()
        assert ((given > 0.1) & (given < 1 + 1e-6)).all()
        return
    names = list(stderr.index[2:])
    steps = 1e-3 * np.minimum(stderr[names], np.abs(fit.fit_estimate.to_series()[names])).values
    for step in np.diag(10 * steps):
        assert max(model.moved(names, s).loglik() for s in (step, -step)) < model.loglik() + 1e-5
    kind = model.options.get("information", "expected")
    information = getattr(model, f"{kind}_information")(names, steps)
    assert_allclose(stderr, np.sqrt(np.linalg.inv(information).diagonal()), rtol=5e-3)


def check_leave_one_out(fit, model):
    found = fit.spatlm.cross_validate().sel(site=fit.fit_used)
    for site in range(0, model.n, 7):
        mean, variance, factor = model.kriged(model.table.iloc[[site]], np.arange(model.n) != site)
        assert found.cv_error[site] == pytest.approx(model.y[site] - mean[0], rel=1e-4, abs=1e-6)
        signal = model.signal(model.table.iloc[[site]], model.table.iloc[[site]])[0, 0]
        known = model.latent[site, site] - signal
        # A new error's variance under site-wise tails is capped, at a little under its own.
        noise = model.nugget[site] * (model.mixing[1] @ (1 / model.mixing[0])) ** model.sitewise
        expected = variance[0] + factor * (known + noise)
        assert found.cv_sd[site] ** 2 == pytest.approx(expected, rel=1e-4)


def check_kriging(fit, model, targets):
    found = fit.spatlm.predict(targets.drop(columns=["z", "sd"]))
    mean, variance, factor = model.kriged(targets)
    assert_allclose(found.pred_mean, mean, rtol=1e-5)
    assert_allclose(found.pred_signal_sd**2, variance, rtol=1e-4, atol=1e-8)
    if not model.sitewise:
        noise = factor * model.by_row("nugget", targets)
        assert_allclose(found.pred_sd**2, variance + noise, rtol=1e-4, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("names", covering(), ids=" ".join)
def test_options_work_together_and_give_the_dense_formulas_figures(names):
    (table, targets), options = trial(), options_of(names)
    fit = geoxr.campaign(table, x="x", y="y").spatlm.fit(**options)
    model = dense(fit, table, options)
    check_estimates(fit, model)
    check_leave_one_out(fit, model)
    check_kriging(fit, model, targets)


@pytest.mark.parametrize("names", [*map(sorted, REFUSED)], ids=" ".join)
def test_the_other_pairs_are_refused(names):
    with pytest.raises(geoxr.GeoxrError) as caught:
        geoxr.campaign(trial()[0], x="x", y="y").spatlm.fit(**options_of(names))
    assert caught.value.code.startswith("fit_option.")
