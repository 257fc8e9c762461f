import numpy as np
import pytest

import geoxr
from geoxr import catalog, workflow
from geoxr.results import record
from geoxr.workflow import STEPS, Analysis
from tests.fields import simulate

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")


@pytest.fixture(scope="module")
def field():
    return geoxr.datasets.load("meuse").isel(site=slice(50))


def run(ds, steps, fit=None, **options):
    """The results of these steps alone, and what the run said."""
    said = []
    analysis = Analysis(fit or {}, skip=set(STEPS) - set(steps), **options)
    return analysis.run(ds, said.append), said


def test_every_step_runs_with_its_options(field):
    options = {"bootstrap": {"replicates": 3}, "predict": {"spacing": 100}, "zones": {"classes": 2}}
    fit = {"formula": "log(zinc) ~ sqrt(dist) + C(soil)"}
    asked = {"exceedance": {"thresholds": [500]}, "average": {}, "simulate": {"realizations": 2}}
    ds, said = run(field, STEPS, fit, decisions=asked, criterion="crv", means="soil", **options)
    assert (record.present(ds), said) == (list(catalog.STEPS), [])
    assert [ds.sizes[dim] for dim in ("candidate", "replicate", "zone_number")] == [8, 3, 2]
    assert record.require(ds, "select")["options"]["criterion"] == "crv"


@pytest.mark.parametrize("fit", [{"covariance": "spherical"}, {"kappa": 1.5}])
def test_a_named_covariance_is_not_selected(field, fit):
    ds, _ = run(field, ["select"], fit)
    assert record.present(ds) == ["fit"]
    assert fit.items() <= record.require(ds, "fit")["options"].items()


def test_an_earlier_run_leaves_only_its_formula(field):
    earlier = field.spatlm.describe().spatlm.variogram("lead").spatlm.fit("lead ~ elev")
    ds, _ = run(earlier.spatlm.cross_validate(), [])
    assert record.present(ds) == ["fit"]
    assert ds.parameter[1] == "elev"


def test_steps_that_do_not_suit_are_skipped_with_a_reason(field, monkeypatch):
    monkeypatch.setitem(workflow._REPLICATES, "shared", {10: 5})
    monkeypatch.setattr(geoxr.limits, "DELETION_SITES", 10)
    points = {"x": [181100], "y": [333000], "dist": [0.3]}
    steps = ["predict", "zones", "influence", "deletion", "bootstrap"]
    ds, said = run(field, steps, {"method": "reml"}, predict={"at": points})
    assert record.present(ds) == ["fit", "predict"]
    assert [line.partition(":")[0] for line in said] == [f"Skipped {step}" for step in steps[1:]]


def test_a_check_that_cannot_run_does_not_stop_the_rest(field):
    ds, (said,) = run(field.assign(cv_error=("depth", [1.0, 2.0])), ["cross_validate", "influence"])
    assert said.startswith("Skipped cross_validate.")
    assert "influence" in record.present(ds)


@pytest.mark.parametrize(
    "options",
    [
        {"fit": {"family": "t"}},
        {"means": "dist"},
        {"bootstrap": {"replicates": 0}},
        {"bootstrap": {"seed": -1}},
        {"predict": {"spacing": -1}},
        {"predict": {"boundary": "no-such-file.gpkg"}},
        {"zones": {"min_area": np.nan}},
    ],
)
def test_a_wrong_option_is_refused_before_any_step(field, options):
    begun = []
    with pytest.raises(geoxr.GeoxrError):
        Analysis(**{"fit": {}} | options).run(field, print, begun.append)
    assert not begun


def test_a_robust_fit_gets_a_robust_variogram(field):
    ds, _ = run(field, ["variogram"], {"family": "t", "df": 4, "mixing": "site"})
    assert record.require(ds, "variogram")["options"]["estimator"] == "cressie"


def test_a_column_named_as_a_result_is_stored_under_another_name():
    ds, said = simulate(30).assign(replicate=("site", [1, 2, 3] * 10)), []
    fit = {"formula": "z ~ C(replicate)", "kappa": 0.5}
    done = Analysis(fit, {"replicates": 4}, {"spacing": 200}).run(ds, said.append)
    assert "stored as 'replicate_'" in said[0]
    assert done.replicate_.values.tolist() == ds.replicate.values.tolist()
    assert (done.sizes["replicate"], done.parameter[1]) == (4, "C(replicate)[T.2]")


def test_the_bootstrap_is_left_out_where_each_refit_is_many_searches(field):
    fit, said = {"formula": "zinc ~ 1", "kappa": "estimate", "boxcox": "estimate"}, []
    done = Analysis(fit, skip=set(STEPS) - {"bootstrap"}).run(field, said.append)
    assert "bootstrap" not in record.present(done)
    assert "slow to refit" in said[0]
