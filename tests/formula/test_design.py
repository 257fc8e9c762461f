import formulaic
import numpy as np
import pytest
from numpy.testing import assert_allclose

from geoxr.results.sample import Sample
from tests.fields import simulate

FIELD = simulate(36).assign(
    g=("site", list("qpr") * 12), k=("site", [10, 2] * 18), b=("site", np.arange(1.0, 37))
)
SIDES = [
    "a + g",
    "0 + g + a",
    "a * g",
    "g * C(k)",
    "g / a",
    "(a + b + x)**2",
    "log(b) + sqrt(b) + I(a**2)",
    "center(a) + scale(b)",
    "poly(b, 3)",
    "bs(b, df=5)",
]


@pytest.mark.parametrize("side", SIDES)
def test_the_matrix_is_formulaics(side):
    expected = formulaic.model_matrix(side, FIELD.to_dataframe(), context={"sqrt": np.sqrt})
    assert_allclose(Sample.of(FIELD, f"z ~ {side}", []).matrix, expected, atol=1e-12)


@pytest.mark.parametrize("side", SIDES)
def test_new_places_use_what_was_learnt_at_the_sites(side):
    sample = Sample.of(FIELD, f"z ~ {side}", [])
    some = {name: values[4:6] for name, values in sample.data.items()}
    assert_allclose(sample.design.matrix(some, 2, str), sample.matrix[4:6], atol=1e-12)


def test_labels_and_reference_levels():
    def labels(side):
        return Sample.of(FIELD, f"z ~ {side}", []).design.labels[1:]

    assert labels("g + C(k) + a:b") == ["g[T.q]", "g[T.r]", "C(k)[T.10]", "a:b"]
    assert [label[-2] for label in labels("C(g, reference='r')")] == ["p", "q"]


def test_a_covariate_may_share_a_covariance_parameters_name():
    fitted = FIELD.rename(a="range").spatlm.fit("z ~ range")
    assert fitted.parameter.to_index().is_unique
    assert_allclose(fitted.fit_estimate, FIELD.spatlm.fit().fit_estimate)
