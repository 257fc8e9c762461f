"""`geoxr.analyze`: its plan, its options, and its agreement with the command."""

import inspect
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import catalog, cli
from geoxr.analysis.options import SKIPPABLE
from geoxr.analysis.plan import Plan
from geoxr.results import record
from geoxr.steps import bootstrap
from tests.fields import simulate
from tests.said import heard, refused

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("blank_pictures"),
    pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning"),
]


@pytest.fixture(scope="module")
def field():
    return geoxr.datasets.load("meuse").isel(site=slice(50))


@pytest.fixture
def frame(field, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return field.to_dataframe()[["x", "y", "zinc", "dist"]]


def run(source, steps, formula=None, **options):
    """The results of these steps alone, and the figures of what the plan said, by code."""
    with heard() as said:
        ds = geoxr.analyze(source, formula, skip=set(SKIPPABLE) - set(steps), **options)
    return ds, {code: said[code] for code in said if code.startswith("analysis.")}


def test_every_step_runs_with_its_options(field):
    options = {"replicates": 3, "spacing": 100, "classes": 2, "criterion": "crv", "means": "soil"}
    asked = {"threshold": 500, "average": "all", "realizations": 2, "deletion": True, "plan": 2}
    asked |= {"prescribe": {"p": {"rate": "zinc", "units": "g/ha"}}, "width": "200"}
    asked |= {"optimum": "dist", "price": "2", "cost": 1, "optimum_by": "soil"}
    ds, said = run(field, SKIPPABLE, "log(zinc) ~ sqrt(dist) + C(soil)", **options, **asked)
    # The field is no yield log, and the formula has no random term to predict.
    steps = [each for each in catalog.STEPS if each not in ("clean", "blups")]
    assert (record.present(ds), said) == (steps, {})
    assert [ds.sizes[dim] for dim in ("candidate", "replicate", "zone_number")] == [8, 3, 2]
    assert record.require(ds, "select")["options"]["criterion"] == "crv"


def test_python_has_the_commands_options_and_explains_each():
    names = list(inspect.signature(geoxr.analyze).parameters)
    assert {*names} - {"source"} == {each.name for each in cli.main.commands["analyze"].params} - {
        "file"
    }
    explained = {
        word for line in inspect.getdoc(geoxr.analyze).splitlines() for word in line.split(", ")
    }
    assert explained >= set(names)
    for step in catalog.STEPS.values():
        assert {*step.takes, step.asked_by} <= {*names, None, "mixing"}


def test_python_and_the_command_write_the_same_archive(frame):
    frame[["x", "y", "dist"]].to_csv("gps.csv")
    frame[["zinc"]].replace(1022, -1).to_csv("lab.csv")
    command = """analyze gps.csv --join lab.csv --on site --na-values=-1
        --formula 'log(zinc) ~ dist'
        --kappa 1 --anisotropy 30,0.5 --exclude 3,4 --neighbors exact --replicates 4 --seed 7
        --no-discard --spacing 100 --hold dist=0.2 --classes 2 --zoning quantile --threshold 500
        --average all --realizations 2 --cv-buffer 50 --skip tests,intervals,report --out command"""
    assert CliRunner().invoke(cli.main, shlex.split(command), catch_exceptions=False).exit_code == 0
    options = {"join": Path("lab.csv"), "on": "site", "na_values": -1, "kappa": 1, "seed": 7}
    options |= {"anisotropy": (30, 0.5), "exclude": [3, 4], "neighbors": None, "replicates": 4}
    options |= {"discard": False, "spacing": 100, "hold": {"dist": 0.2}, "classes": 2}
    options |= {"zoning": "quantile", "threshold": 500, "average": True, "realizations": 2}
    options |= {"cv_buffer": 50, "skip": ["anova", "lr_test", "intervals", "report"]}
    returned = geoxr.analyze("gps.csv", "log(zinc) ~ dist", "python", **options)
    ours, theirs = (xr.load_dataset(f"{name}/results.nc") for name in ("python", "command"))
    assert "join='lab.csv'" in ours.attrs.pop("history")
    assert "--join lab.csv" in theirs.attrs.pop("history")
    xr.testing.assert_identical(ours, theirs)
    np.testing.assert_array_equal(returned.pred_mean, ours.pred_mean)
    assert {each.name for each in Path("python").glob("[!.]*")} == {"map.png", "results.nc"}


def test_the_history_repeats_a_run_that_was_given_no_seed(frame):
    frame[["x", "y", "zinc"]].to_csv("soil.csv")
    skipped = "select,tests,intervals,variogram,cross_validate,zones,plan,report"
    words = f"analyze soil.csv --replicates 2 --spacing 200 --realizations 1 --skip {skipped}"
    words, archives = words.split(), []
    for _ in range(2):
        assert CliRunner().invoke(cli.main, words, catch_exceptions=False).exit_code == 0
        archives.append(xr.load_dataset("geoxr-results/results.nc"))
        words = shlex.split(archives[-1].attrs["history"])[1:]
    xr.testing.assert_identical(*archives)
    seeds = [
        record.require(archives[0], step)["options"]["seed"] for step in ("simulate", "influence")
    ]
    assert seeds == [int(words[-1]), 0]


def test_nothing_is_written_without_a_folder_and_no_file_of_the_users_is_lost(frame):
    run(frame, [], "zinc ~ 1")
    assert not list(Path().iterdir())
    Path("results.nc").write_text("mine")
    with pytest.raises(geoxr.GeoxrError):
        run(frame, [], "zinc ~ 1", out=".")
    assert Path("results.nc").read_text() == "mine"


@pytest.mark.parametrize("code", [-1, "ND"])
def test_tables_in_memory_take_the_reading_and_joining_options(frame, code):
    places = frame[["x", "y"]].set_axis(["u", "v"], axis=1)
    table = places.assign(zinc=[code, *frame.zinc[1:]])
    join = (places.assign(dist=frame.dist), {"x": "u", "y": "v", "radius": 1})
    ds, _ = run(table, [], "zinc ~ dist", x="u", y="v", na_values=code, join=join)
    np.testing.assert_array_equal(ds.zinc, [np.nan, *frame.zinc[1:]])
    np.testing.assert_allclose(ds.dist, frame.dist)
    with refused("analysis.join_needs_option", option="x", path=None):
        run(frame, [], "zinc ~ 1", join=join[0].reset_index(drop=True))


def test_an_unknown_option_names_the_nearest(field):
    with refused("option.unknown", nearest="threshold") as caught:
        geoxr.analyze(field, thresholds=500)
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("fit", [{"covariance": "spherical"}, {"kappa": 1.5}])
def test_a_named_covariance_is_not_selected(field, fit):
    ds, _ = run(field, ["select"], **fit)
    assert record.present(ds) == ["fit"]
    assert fit.items() <= record.require(ds, "fit")["options"].items()


def test_an_earlier_run_leaves_only_its_formula(field):
    earlier = field.spatlm.describe().spatlm.variogram("lead").spatlm.fit("lead ~ elev")
    ds, _ = run(earlier.spatlm.cross_validate(), [])
    assert record.present(ds) == ["fit"]
    assert ds.parameter[1] == "elev"


def test_steps_that_do_not_suit_are_skipped_with_a_reason(field, monkeypatch):
    monkeypatch.setitem(bootstrap._REPLICATES, "shared", {10: 5})
    monkeypatch.setattr(geoxr.limits, "DELETION_SITES", 10)
    points = {"x": [181100], "y": [333000], "dist": [0.3]}
    steps = ["predict", "zones", "average", "deletion", "bootstrap"]
    ds, said = run(field, steps, method="reml", at=points, deletion=True, average="zones")
    assert record.present(ds) == ["fit", "predict"]
    reasons = ["no_grid", "no_zones", "many_sites", "slow"]
    assert [said[f"analysis.skipped_{each}"]["step"] for each in reasons] == steps[1:]


def test_a_step_is_skipped_without_its_map_but_not_for_a_shared_covariance(field):
    steps, formula = ["exceedance", "lr_test"], "cbind(zinc, lead) ~ 1"
    assert run(field, steps, formula, shared="response", threshold=1)[1] == {
        "analysis.skipped_lacking": {"step": "exceedance", "needs": "predict"},
    }


def test_a_check_that_cannot_run_does_not_stop_the_rest(field):
    ds, said = run(field.assign(cv_error=("depth", [1.0, 2.0])), ["cross_validate", "influence"])
    assert said["analysis.skipped_failing"]["step"] == "cross_validate"
    assert "influence" in record.present(ds)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "t"},
        {"means": "dist"},
        {"replicates": 0},
        {"seed": -1},
        {"spacing": -1},
        {"boundary": "no-such-file.gpkg"},
        {"min_area": np.nan},
        {"criterion": "best"},
        {"zoning": "natural"},
        {"classes": 0},
        {"threshold": "high"},
        {"realizations": 0},
        {"cv_buffer": -1},
        {"hold": 3},
        {"export": True},
        {"out": 3},
        {"sheet": "one"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_wrong_option_is_refused_before_the_fit(field, options, monkeypatch):
    monkeypatch.setattr(Plan, "_fitted", lambda *_: pytest.fail("the fit began"))
    with pytest.raises(geoxr.GeoxrError):
        geoxr.analyze(field, skip="describe", **options)


def test_a_robust_fit_gets_a_robust_variogram(field):
    ds, _ = run(field, ["variogram"], robust=True, df=4)
    assert record.require(ds, "variogram")["options"]["estimator"] == "cressie"


def test_a_column_named_as_a_result_is_stored_under_another_name():
    ds = simulate(30).assign(replicate=("site", [1, 2, 3] * 10))
    done, said = run(ds, ["bootstrap"], "z ~ C(replicate)", replicates=4)
    assert said["analysis.column_renamed"]["stored"] == "replicate_"
    assert done.replicate_.values.tolist() == ds.replicate.values.tolist()
    assert (done.sizes["replicate"], done.parameter[1]) == (4, "C(replicate)[T.2]")


def test_the_bootstrap_is_left_out_where_each_refit_is_many_searches(field):
    done, said = run(field, ["bootstrap"], "zinc ~ 1", kappa="estimate", boxcox=True)
    assert "bootstrap" not in record.present(done)
    assert said["analysis.skipped_slow"]["sites"] == 50
