import pytest
from numpy.testing import assert_allclose

from tests.fields import FAMILIES, changed, named


@pytest.mark.slow
def test_agrees_with_geor(peers):
    ds, values = peers
    tested = ds.spatlm.fit().spatlm.lr_test()
    for each in values["lr"]:
        label = each["dropped"][0].replace("factor", "C") if len(each["dropped"]) == 1 else "all"
        found = tested.sel(hypothesis=label)
        assert found.lr_statistic == pytest.approx(each["statistic"], abs=1e-3)
        assert found.lr_df == each["df"]
        assert found.lr_pvalue == pytest.approx(each["pvalue"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES, ids=named)
def test_the_reduced_model_has_the_same_sites(field, family):
    full = changed(field, [0, 1], float("nan"), "a").spatlm.fit(**family).spatlm.lr_test()
    reduced = full.spatlm.refit(formula="z ~ 1", exclude=[1, 2])
    assert_allclose(full.lr_statistic, 2 * float(full.fit_loglik - reduced.fit_loglik))


def test_after_reml_it_refits_by_ml(fitted):
    tested = fitted.spatlm.refit(method="reml").spatlm.lr_test()
    assert_allclose(tested.lr_statistic, fitted.spatlm.lr_test().lr_statistic)
    assert "restricted" in tested.fit_loglik.attrs["long_name"]


def test_a_formula_with_no_intercept_tests_against_a_zero_mean(field):
    tested = field.spatlm.fit("z ~ 0 + a").spatlm.lr_test()
    assert tested.lr_df.values.tolist() == [1, 1]
    assert (tested.lr_pvalue < 0.01).all()


def test_a_constant_mean_has_nothing_to_test(field):
    assert field.spatlm.fit("z ~ 1").spatlm.lr_test().sizes["hypothesis"] == 0
