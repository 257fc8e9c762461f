"""Formulas that are well formed, and so get past the parser, give a design or a GeoxrError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoxr import GeoxrError
from geoxr.results.sample import Sample
from tests.fields import simulate

pytestmark = pytest.mark.slow

FIELD = simulate(30).assign(g=("site", list("pqr") * 10), k=("site", np.arange(30) % 4))
ATOMS = st.sampled_from(["z", "a", "g", "k", "x", "`k`", ".", "0", "1", "2", "-1", "1e400", "'p'"])
FORMS = st.sampled_from(
    [
        *(f"{{}} {mark} {{}}" for mark in ["+", "-", "*", "/", ":", "**", "|", "<", "=="]),
        *(f"{name}({{}})" for name in ["", "log", "sqrt", "exp", "I", "C", "scale", "cbind"]),
        *["poly({}, {})", "bs({}, df={})", "C({}, Treatment({}))", "cbind({}, {})", "(1 | {})"],
    ]
)
TERMS = st.recursive(ATOMS, lambda inner: st.builds(str.format, FORMS, inner, inner), max_leaves=5)


@settings(max_examples=400)
@given(st.just("z") | TERMS, TERMS)
def test_any_nesting_of_terms(left, right):
    try:
        sample = Sample.of(FIELD, f"{left} ~ {right}", [])
    except GeoxrError:
        return
    assert np.isfinite(sample.matrix).all()
    assert sample.matrix.shape[1] == len(set(sample.design.labels))
