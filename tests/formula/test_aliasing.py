"""Factorials with a control or a lost cell, and nested factors, against dense least squares."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geoxr
from geoxr import GeoxrError, GeoxrWarning
from geoxr.results.effects import effects
from geoxr.results.state import State
from tests.fields import dense_covariance
from tests.said import refused, stored, warned

pytestmark = pytest.mark.slow

INDEPENDENT = {"fixed": {"partial_sill": 0}}
HELD = {"fixed": {"nugget": 0.3, "partial_sill": 0.5, "range": 12.0}}
CONTROL = [("none", 0), ("leaf", 60), ("leaf", 120), ("soil", 60), ("soil", 120)]
LOST = [(f, d) for f in ("leaf", "seed", "soil") for d in (0, 60, 120) if (f, d) != ("leaf", 0)]
FORMULAS = [
    "z ~ form * C(dose) + rep",
    "z ~ rep + C(dose, 120) * C(form, 'soil')",
    "z ~ 0 + form * C(dose, 60) + rep",
]


def trial(cells):
    generator = np.random.default_rng(1)
    effects = generator.normal(size=len(cells))
    rows = [
        (3.0 * place, 8.0 * rep, f"R{rep}", *cells[at], effects[at] + generator.normal(9, 0.5))
        for rep in range(5)
        for place, at in enumerate(generator.permutation(len(cells)))
    ]
    return pd.DataFrame(rows[:-1], columns=["x", "y", "rep", "form", "dose", "z"])


def dummies(table, *terms):
    """Every level's column, with none left out."""
    keys = (table[term.split(":")].astype(str).agg(":".join, axis=1) for term in terms)
    return np.column_stack([np.ones(len(table)), *map(pd.get_dummies, keys)]).astype(float)


def residual(design, z):
    return ((z - design @ np.linalg.lstsq(design, z)[0]) ** 2).sum(), np.linalg.matrix_rank(design)


def plain(label):
    return ":".join(name for name in ("form", "dose", "rep") if name in label)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("cells", [CONTROL, LOST])
def test_terms_are_tested_for_what_they_add(cells, formula):
    table = trial(cells)
    fit = geoxr.campaign(table).spatlm.fit(formula, **INDEPENDENT)
    with warned("inference.liberal_likelihood_ratio"):
        tested = fit.spatlm.anova().spatlm.lr_test()
    anova, ratio = (tested.spatlm.table(step).rename(plain) for step in ("anova", "lr_test"))
    error, rank = residual(dummies(table, "form:dose", "rep"), table.z)
    assert fit.sizes["parameter"] == rank + 3
    for term, given in {
        "form": ["dose", "rep"],
        "dose": ["form", "rep"],
        "rep": ["form:dose"],
        "form:dose": ["form", "dose", "rep"],
    }.items():
        less, more = (residual(dummies(table, *t), table.z) for t in (given, [*given, term]))
        df, rest = more[1] - less[1], len(table) - rank
        expected = [(less[0] - more[0]) / df / (error / rest), df, rest]
        assert_allclose(anova.loc[term].iloc[:3], expected, rtol=1e-5)
        expected = [len(table) * np.log(less[0] / more[0]), df]
        assert_allclose(ratio.loc[term].iloc[:2], expected, atol=1e-5)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("cells", [CONTROL, LOST])
def test_the_means_of_the_cells_are_those_of_dense_gls(cells, formula):
    table = trial(cells)
    found = geoxr.campaign(table).spatlm.fit(formula, **HELD).spatlm.means("form:dose")
    design = dummies(table, "form:dose", "rep")
    white = np.linalg.inv(
        np.linalg.cholesky(dense_covariance(table[["x", "y"]].to_numpy(), 0.3, 0.5, 12.0))
    )
    count = len(cells)
    rows = np.column_stack([np.ones(count), np.eye(count), np.full((count, 5), 0.2)])
    weights = rows @ np.linalg.pinv(white @ design, 1e-10)
    means = found.spatlm.table("means").sort_index()
    assert means.index.tolist() == sorted(f"{form}:{dose}" for form, dose in cells)
    assert_allclose(means.estimate, weights @ white @ table.z)
    assert_allclose(means.stderr, np.linalg.norm(weights, axis=1))


def test_the_covariance_is_that_of_one_factor_of_the_cells():
    table = trial(LOST)
    ds = geoxr.campaign(table.assign(cell=table.form + table.dose.astype(str), z=table.z + table.x))
    fits = [ds.spatlm.fit(f, method="reml") for f in ("z ~ cell + rep", *FORMULAS[:2])]
    for fit in fits[1:]:
        assert_allclose(fit.fit_trend, fits[0].fit_trend, rtol=1e-5)
        assert_allclose(fit.fit_loglik, fits[0].fit_loglik, rtol=1e-6)


@pytest.mark.parametrize("formula", FORMULAS[:2])
def test_a_level_that_lost_a_cell_has_no_mean_and_a_control_has_its_own(formula):
    for cells, levels in [(LOST, ["seed", "soil"]), (CONTROL, ["leaf", "none", "soil"])]:
        fit = geoxr.campaign(trial(cells)).spatlm.fit(formula, **HELD)
        each = fit.spatlm.means("form:dose").means_estimate.to_series()
        with pytest.warns(GeoxrWarning, match="dose"):
            found = fit.spatlm.means("form").means_estimate.to_series().sort_index()
        assert found.index.tolist() == levels
        assert_allclose(found, each.groupby(lambda name: name[:4]).mean()[levels])
        assert fit.spatlm.means("rep").means_estimate.mean() == pytest.approx(each.mean())


def test_means_that_cannot_be_compared_name_those_that_can():
    table = trial([cell for cell in LOST if cell[0] != "seed"])
    fit = geoxr.campaign(table).spatlm.fit(FORMULAS[0], **HELD)
    with refused("means.nothing_to_compare"):
        fit.spatlm.means("form")
    assert fit.spatlm.means("form:C(dose)").sizes["means_level"] == 5


@pytest.mark.parametrize("terms", ["half + rep", "rep + half", "half / rep", "depth + rep"])
def test_a_term_that_another_contains_changes_no_mean_and_has_no_test(terms):
    table = trial(LOST)
    ds = geoxr.campaign(table.assign(half=np.where(table.y < 10, "S", "N"), depth=table.y**2))
    expected = ds.spatlm.fit("z ~ form + rep", **HELD).spatlm.means("form")
    found = ds.spatlm.fit(f"z ~ form + {terms}", **HELD).spatlm.means("form").spatlm.anova()
    assert_allclose(found.means_estimate, expected.means_estimate)
    assert_allclose(found.means_stderr, expected.means_stderr)
    assert sorted(found.anova_df.values) == ([1, 2, 3] if "/" in terms else [0, 2, 3])
    assert (found.anova_pvalue.isnull() == (found.anova_df == 0)).all()
    assert " nan" not in found.spatlm.summary()
    plt.close(found.spatlm.plot.means().figure)


@pytest.mark.parametrize("terms", ["dose + twice", "form:dose + form:twice", "form * dose + one"])
def test_a_number_that_copies_another_is_refused(terms):
    table = trial(CONTROL)
    ds = geoxr.campaign(table.assign(twice=2 * table.dose, one=1.0))
    with pytest.raises(GeoxrError) as caught:
        ds.spatlm.fit(f"z ~ {terms}")
    said = caught.value.code, caught.value.notice.figures["term"]
    assert said in [("term.collinear", "twice"), ("term.constant", "one")]


@pytest.mark.parametrize("formula", ["z ~ form * C(dose)", "z ~ dose * C(form, 'soil')"])
def test_a_combination_that_is_not_estimable_has_no_prediction(formula):
    table = trial(CONTROL)
    fit = geoxr.campaign(table).spatlm.fit(formula, **INDEPENDENT)
    places = {"x": [1, 2, 3], "y": [1, 2, 3], "form": ["none", "none", "leaf"], "dose": [0, 60, 60]}
    with warned("map.holes"):
        found = fit.spatlm.predict(places).pred_mean
    raw = table.groupby(["form", "dose"]).z.mean()
    assert_allclose(found, [raw["none", 0], np.nan, raw["leaf", 60]])
    with refused("map.not_sampled_together"):
        fit.spatlm.predict(spacing=3, covariates={"form": "none", "dose": 60})


@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
@pytest.mark.parametrize("held", [{}, {"form": "soil"}])
def test_a_map_does_not_depend_on_the_dropped_columns(held):
    ds = geoxr.campaign(trial(CONTROL))
    first, *others = (
        ds.spatlm.fit(formula, **HELD).spatlm.predict(spacing=2, covariates=held)
        for formula in FORMULAS
    )
    assert (first.pred_covariate_dose == 0).any() == (not held)
    for other in others:
        assert_allclose(other.pred_mean, first.pred_mean)
        assert_allclose(other.pred_sd, first.pred_sd, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
def test_a_factorial_with_a_control_has_five_means():
    ds = geoxr.open_campaign(Path(__file__).parents[1] / "faults" / "factorial_with_control.csv")
    fit = ds.spatlm.fit("yield ~ form * C(dose) + rep")
    found = fit.spatlm.means("form:dose").spatlm.intervals()
    assert_allclose(np.sort(found.means_estimate), [5.04, 5.54, 6.15, 6.38, 7.12], atol=0.1)
    assert "term.aliased" in stored(found, "fit")


@pytest.mark.parametrize("terms", ["half + rep", "depth + rep"])
def test_no_size_is_claimed_for_one_of_two_confounded_terms(terms):
    table = trial(LOST)
    ds = geoxr.campaign(table.assign(half=np.where(table.y < 10, "S", "N"), depth=table.y**2))
    fit = ds.spatlm.fit(f"z ~ {terms}", **HELD)
    assert [effect.kind for effect in effects(fit, State.of(fit).sample)] == ["joint"]
