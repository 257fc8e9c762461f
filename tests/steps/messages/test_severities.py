"""Which of a fit's doubts may change the conclusion, and which bear on its own tables alone."""

import numpy as np
import pytest

from geoxr.notices import Wording
from geoxr.results.state import State
from geoxr.steps.messages import estimates
from tests.fields import ROBUST, changed, simulate
from tests.said import stored

FIELD = simulate(60, seed=4)
SMOOTH = FIELD.assign(z=np.sin(FIELD.x / 300) + np.cos(FIELD.y / 300))
NOISE = FIELD.assign(z=("site", np.random.default_rng(1).normal(size=60)))
LEVELS = FIELD.assign(k=("site", np.arange(60) % 20))
TIED = FIELD.assign(z=FIELD.z.where(FIELD.site > 25, 2.0))
GAPS = FIELD.assign(z=FIELD.z.where(FIELD.site > 7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "severity", "ds", "options"),
    [
        ("fit.no_nugget", "caution", SMOOTH, {}),
        ("fit.range_exceeds_field", "caution", SMOOTH, {}),
        ("fit.singular", "caution", SMOOTH, {"covariance": "gaussian", "fixed": {"nugget": 0}}),
        ("fit.on_bound", "caution", SMOOTH, {"kappa": "estimate"}),
        ("fit.unclear_angle", "caution", simulate(60, seed=1), {"anisotropy": "estimate"}),
        ("fit.liberal_wald", "caution", LEVELS, {"formula": "z ~ C(k)"}),
        ("fit.no_dependence", "warning", NOISE, {}),
        ("layout.missing_values", "warning", GAPS, {}),
        ("tails.tied", "warning", TIED, ROBUST),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fit_ranks_its_doubts(code, severity, ds, options):
    assert stored(ds.spatlm.fit(**options), "fit")[code].severity == severity


def test_missing_standard_errors_are_a_caution(fitted):
    stderr = np.full(fitted.sizes["parameter"], np.nan)
    found = {each.code: each for each in estimates.warnings(fitted, State.of(fitted), stderr)}
    assert found["fit.not_identified"].severity == "caution"


@pytest.mark.parametrize(
    ("code", "fixed"), [("fit.same_as_gaussian", None), ("fit.scaled_gaussian", {"nugget": 0.3})]
)
def test_heavy_tails_for_the_whole_field_are_given_a_remedy(code, fixed):
    note = stored(FIELD.spatlm.fit(family="t", df=5, fixed=fixed), "fit")[code]
    assert (note.severity, note.remedy.code) == ("note", "fit.weigh_sites")
    assert "--robust" in Wording(audience="command").text(note)


def test_the_findings_have_plainer_words():
    heavy = stored(changed(FIELD, [5, 50], [9.0, -9.0]).spatlm.fit(), "fit")["tails.heavy"]
    independent = stored(NOISE.spatlm.fit("z ~ a"), "fit")["fit.no_dependence"]
    assert (independent.figures["terms"], independent.figures["hot_spots"]) == (True, False)
    for notice in (heavy, independent):
        assert Wording(register="plain").text(notice) != str(notice)
