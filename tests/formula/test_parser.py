import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoxr
from geoxr import GeoxrError
from geoxr.results.sample import Sample
from tests.fields import simulate
from tests.said import refused

pytestmark = pytest.mark.slow

FIELD = simulate(30).assign(g=("site", list("pqr") * 10), b=("site", np.arange(1.0, 31)))
CODE = [
    "z ~ __import__('pathlib').Path('ran').touch()",
    "z ~ I(open('ran', 'w'))",
    "z ~ {open('ran', 'w')}",
    "z ~ np.save('ran', a)",
    "z ~ I(a.tofile('ran'))",
    "z ~ I([open('ran', 'w') for _ in a])",
    "z ~ I((lambda: open('ran', 'w'))())",
    "z ~ C(g, open('ran', 'w'))",
    "z ~ `open('ran', 'w')`",
    "z ~ I(a + f\"{open('ran', 'w')}\")",
    "eval(\"open('ran', 'w')\") ~ a",
]
PIECES = [
    *["z", "a", "b", "g", "x", "`a`", "0", "1", "2", "99", "1e400", "'p'", "True", "_0_", "f0"],
    *["log(", "I(", "C(", "poly(", "bs(", "scale(", "Treatment(", "reference=", "degree="],
    *"+-*/:^())),.~{}<",
    *["**", "==", "if", "not"],
]


@pytest.mark.parametrize("formula", CODE)
def test_code_is_refused_typed_or_read_from_an_archive(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(GeoxrError):
        FIELD.spatlm.fit(formula)
    fitted = FIELD.spatlm.fit()
    record = json.loads(fitted.attrs["geoxr_fit"])
    record["options"]["formula"] = formula
    fitted.assign_attrs(geoxr_fit=json.dumps(record)).to_netcdf("edited.nc")
    archive = xr.load_dataset("edited.nc")
    for step in (archive.spatlm.predict, archive.spatlm.refit, archive.spatlm.fit):
        with pytest.raises(GeoxrError):
            step()
    assert [path.name for path in tmp_path.iterdir()] == ["edited.nc"]


@settings(max_examples=1500)
@given(
    st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=9).map(" ".join),
    st.booleans(),
)
def test_any_text_gives_a_design_or_a_geoxr_error(text, prefixed):
    try:
        sample = Sample.of(FIELD, "z ~ " * prefixed + text, [])
    except GeoxrError:
        return
    assert np.isfinite(sample.matrix).all()
    assert sample.matrix.shape == (30, len(set(sample.design.labels)))


def test_keywords_and_odd_names_are_columns():
    table = {"x": FIELD.x, "y": FIELD.y, "yield": FIELD.b, "Prod (t/ha)": FIELD.z}
    ds = geoxr.campaign({name: column.values for name, column in table.items()})
    assert ds.spatlm.fit("log(yield) ~ `Prod (t/ha)`").parameter[1] == "Prod (t/ha)"
    assert ds.spatlm.fit("`Prod (t/ha)` ~ yield").fit_residual.attrs["units"] == "t/ha"


@pytest.mark.parametrize(
    ("formula", "code"),
    [
        ("z", "formula.no_tilde"),
        ("z ~ a^2", "formula.power"),
        ("z ~ a +", "formula.not_terms"),
        ("z ~ log(g)", "term.arithmetic_on_text"),
        ("g ~ a", "term.text"),
        ("z ~ " + "a + " * 2000 + "a", "formula.too_long"),
        ("z ~ (a + b + g + x + y)^40", "formula.too_many_terms"),
        (5, "formula.not_text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_formula_says_what_to_change(formula, code):
    with refused(code):
        FIELD.spatlm.fit(formula)
