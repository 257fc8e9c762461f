"""The public calls: their signatures, their help, their types and their unknown options."""

import inspect
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import geoxr
from geoxr.accessor import hints
from geoxr.arguments import option_names
from geoxr.broadcast import methods
from tests.said import refused
from tests.test_docs import public_calls

CALLS = public_calls()
METHODS = [name for name in CALLS if name.startswith("ds.")]


def outline(parameters):
    return [(each.name, each.kind, each.default) for each in parameters]


def required(call):
    parameters = inspect.signature(call).parameters.values()
    return [None for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]


@pytest.mark.parametrize("name", METHODS)
def test_a_method_has_the_arguments_and_defaults_of_its_function(name, monkeypatch):
    reached = []
    monkeypatch.setattr(methods, "called", lambda function, *rest: reached.append(function))
    CALLS[name](*required(CALLS[name]))
    own = outline(inspect.signature(CALLS[name]).parameters.values())
    inner = outline(inspect.signature(reached[0]).parameters.values())[1:]
    assert own == inner


def test_the_typed_keywords_are_those_of_fit_and_of_reading():
    fit = set(option_names(CALLS["ds.spatlm.fit"]))
    assert set(hints.FitChanges.__annotations__) == fit
    assert set(hints.Candidates.__annotations__) == fit - {"formula"}
    reading = set(option_names(geoxr.open_campaign)) - {"path", "site", "by"}
    assert set(hints.ReadingOptions.__annotations__) == reading


@pytest.mark.parametrize("name", [*CALLS, "geoxr.SpatialLinearModel"])
def test_a_docstring_explains_each_argument_and_no_other(name):
    call = CALLS.get(name, geoxr.SpatialLinearModel)
    text = inspect.getdoc(call).partition("\nExamples\n")[0].partition("Parameters\n----------")[2]
    entries = re.findall(r"^(\S.*)\n    \S", text, re.MULTILINE)
    explained = [each.lstrip("*") for entry in entries for each in entry.split(", ")]
    assert sorted(explained) == sorted(inspect.signature(call).parameters)


@pytest.mark.parametrize("name", CALLS)
def test_every_call_refuses_an_unknown_option(name):
    with refused("option.unknown", name="qqq", nearest=None) as caught:
        CALLS[name](*required(CALLS[name]), qqq=1)
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("ds.spatlm.fit", "neighbours", "neighbors"),
        ("ds.spatlm.refit", "kapa", "kappa"),
        ("ds.spatlm.select", "criteria", "criterion"),
        ("ds.spatlm.select", "covariances", "covariance"),
        ("ds.spatlm.join", "na_value", "na_values"),
        ("ds.spatlm.plot.map", "site", "sites"),
        ("ds.spatlm.plot.map", "c_map", "cmap"),
        ("geoxr.open_campaign", "CRS", "crs"),
        ("geoxr.compare_maps", "class", "classes"),
    ],
)
def test_the_refusal_names_the_nearest_option(name, typed, meant):
    with refused("option.unknown", name=typed, nearest=meant) as caught:
        CALLS[name](*required(CALLS[name]), **{typed: 1})
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), copy.notice) == (type(caught.value), caught.value.notice)


def test_a_map_passes_on_matplotlibs_options(monkeypatch):
    monkeypatch.setattr(methods, "called", lambda *given: given[-1])
    style = {"cmap": "gray", "vmax": 2, "edgecolors": "k", "lw": 1, "s": 4, "shading": "auto"}
    assert xr.Dataset().spatlm.plot.map(**style) == style


def test_the_class_is_the_accessor_and_takes_only_a_dataset():
    assert type(xr.Dataset().spatlm) is geoxr.SpatialLinearModel
    with refused("option.not_a_dataset", kind="dict"):
        geoxr.SpatialLinearModel({"x": [1]})


def test_help_imports_no_step():
    code = (
        "import pydoc, sys, xarray, geoxr; own = xarray.Dataset().spatlm; "
        "assert 'kappa' in pydoc.render_doc(own.fit) and 'sites' in pydoc.render_doc(own.plot); "
        "assert not {'geoxr.steps', 'geoxr.plot', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


SCRIPT = """
from pathlib import Path
from typing import assert_type

import matplotlib.pyplot as plt
import xarray as xr

import geoxr
from geoxr import SpatialLinearModel as spatlm

ds = spatlm(geoxr.open_campaign(Path("field.csv"), crs=31982)).join("lab.xlsx", sheet="2024")
for covariance in ["matern", "spherical"]:
    fitted = spatlm(ds).fit("z ~ a", covariance=covariance, kappa="estimate", exclude=[1, 2])
    assert_type(fitted, xr.Dataset)
chosen = spatlm(ds).select(kappa=[0.5, "estimate"], anisotropy=[None, "estimate", (30, 0.5)])
again = spatlm(chosen).refit(exclude=spatlm(chosen).flagged(), anisotropy=(30, 0.5))
mapped = spatlm(again).predict({"x": [1.0], "y": [2.0]})
spatlm(mapped).plot.map("pred_sd", ax=plt.subplots()[1], cmap="gray")
assert_type(spatlm(mapped).report("report.html"), Path)
assert_type(spatlm(mapped).summary(), str)
assert_type(geoxr.compare_maps(mapped, mapped), xr.Dataset)
typed: geoxr.SpatialLinearModel = ds.spatlm

typed.fit("z ~ a", kapa=1)  # call-arg
typed.fit("z ~ a", kappa="smooth")  # arg-type
typed.refit(neighbours=10)  # call-arg
typed.select(kappa=[0.5], method=1)  # arg-type
typed.means()  # call-arg
typed.krige()  # attr-defined
typed.plot.zones(sites="yes")  # arg-type
geoxr.open_campaign("field.csv", sheets="a")  # call-arg
"""
# Silence stands for an installed geoxr, in whose own files mypy reports nothing. The libraries
# that are skipped have no part in a public signature, and take long to read.
MYPY = """
[mypy]
follow_imports = silent
[mypy-dask.*,distributed.*,zarr.*,formulaic.*,narwhals.*,IPython.*,jinja2.*,click.*,PIL.*]
follow_imports = skip
"""


@pytest.mark.slow
def test_strict_mypy_accepts_a_script_and_rejects_its_wrong_calls(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    (tmp_path / "mypy.ini").write_text(MYPY, encoding="utf-8")
    command = [sys.executable, "-m", "mypy", "--strict", f"--cache-dir={os.devnull}", "script.py"]
    environment = os.environ | {"MYPYPATH": str(Path(geoxr.__file__).parents[1])}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    found = re.findall(r"^script.py:(\d+): error: .*\[([\w-]+)\]$", run.stdout, re.MULTILINE)
    lines = enumerate(SCRIPT.splitlines(), 1)
    wrong = [(str(number), line.partition("# ")[2]) for number, line in lines if "# " in line]
    assert found == wrong, run.stdout + run.stderr
