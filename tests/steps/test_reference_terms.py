"""AR1 × AR1, separate ground, nested structures and correlated responses, against references."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoxr

WHEAT = json.loads((Path(__file__).parents[1] / "reference" / "wheat_ar1.json").read_text())
pytestmark = pytest.mark.slow


def reproduced(ds, case):
    fit = ds.spatlm.fit(case["formula"], **case["options"])
    assert fit.fit_converged
    assert float(fit.fit_loglik) == pytest.approx(case["loglik"], abs=1e-4)
    found = fit.fit_estimate.to_series()[list(case["estimates"])].to_dict()
    assert found == pytest.approx(case["estimates"], rel=2e-3, abs=1e-8)
    for level, expected in case.get("blup_and_stderr", {}).items():
        own = fit.sel(fit_level=f"gen[{level}]")
        assert [own.fit_effect, own.fit_effect_stderr] == pytest.approx(expected, rel=1e-3)
    if "heritability" in case:
        ranked = fit.spatlm.blups("gen")
        assert ranked.blup_heritability == pytest.approx(case["heritability"], abs=1e-4)
        for level, expected in case["blup_and_stderr"].items():
            own = ranked.sel(blup_level=level)
            assert [own.blup_estimate, own.blup_stderr] == pytest.approx(expected, rel=1e-3)
    return found


def cases(shared, kind):
    return json.loads((shared / "reference" / "terms.json").read_text())[kind]


def trial(shared, case):
    return geoxr.campaign(pd.read_csv(shared / "data" / case["file"]), x=case["x"], y=case["y"])


def test_ar1_on_the_wheat_trial_gives_the_published_estimates():
    reproduced(geoxr.datasets.load("wheat"), WHEAT)


@pytest.mark.parametrize(
    "name", ["slatehall", "kempton_slatehall", "burgueno_unreplicated", "durban_splitplot"]
)
def test_ar1_reproduces_the_reference_trials(name, shared):
    own = [case for case in cases(shared, "trials") if Path(case["file"]).stem == name]
    assert [reproduced(trial(shared, case), case) for case in own]


def test_counties_on_their_own_ground_show_the_interaction_with_genotypes(shared):
    (case,) = (case for case in cases(shared, "trials") if "within" in case["options"])
    found = reproduced(trial(shared, case), case)
    assert found["variance[gen:county]"] == pytest.approx(24, abs=0.1)


@pytest.mark.parametrize("metal", ["Cd", "Ni"])
def test_two_structures_reproduce_the_jura_fits(metal, shared):
    (case,) = (case for case in cases(shared, "nested") if metal in case["formula"])
    table = pd.read_csv(shared / "data" / case["file"]).query("set == 'train'")
    reproduced(geoxr.campaign(table, x="x", y="y"), case)


@pytest.mark.parametrize("name", ["jura", "walker"])
def test_correlated_responses_reproduce_the_references(name, shared):
    own = (case for case in cases(shared, "correlated") if Path(case["file"]).stem == name)
    case = next(case for case in own if case["options"]["structures"] == 1)
    table = pd.read_csv(shared / "data" / case["file"])
    if name == "jura":
        table["Cd"] = table["Cd"].where(table["set"] == "train")
    fit = geoxr.campaign(table, x="x", y="y").spatlm.fit(case["formula"], **case["options"])
    assert fit.fit_joint_loglik.item() == pytest.approx(case["joint_loglik"], abs=1e-3)
    mean, nugget, sill, reach = fit.fit_estimate.transpose("parameter", ...).to_numpy()
    assert [*mean, reach[0]] == pytest.approx(case["means"] + case["ranges"], rel=2e-3)
    sizes = np.sqrt([nugget, sill])
    matrices = fit.fit_correlation.to_numpy()[:2] * sizes[:, None] * sizes[:, :, None]
    assert matrices == pytest.approx(np.array(case["nugget_matrix_then_structures"]), rel=1e-2)
