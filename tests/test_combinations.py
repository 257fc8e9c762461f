"""Every step with every model, solver and extra dimension, as the manual has them in a table."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.catalog import STEPS
from tests.fields import ROBUST, simulate

MODELS = {
    "ML": {},
    "REML": {"method": "reml"},
    "t or slash": {"family": "slash", "eta": 0.25},
    "Site-wise": ROBUST | {"df": 4, "fixed": {"range": 300}},
    "Anisotropy": {"anisotropy": "estimate", "fixed": {"anisotropy_angle": 30}},
    "Estimated κ": {"kappa": "estimate", "fixed": {"range": 100}},
    "Box–Cox": {"boxcox": 0.5},
    "Random effects": {"formula": "z ~ f + (1 | g)", "fixed": {"range": 300}},
    "Vecchia": {"neighbors": 6},
    "Seasons": {"formula": "both ~ f"},
    "`shared=`": {"formula": "both ~ f", "shared": "year"},
}
ARGUMENTS = {
    "means": {"factor": "f"},
    "variogram": {"permutations": 3},
    "influence": {"simulations": 19, "seed": 0},
    "bootstrap": {"replicates": 1, "seed": 0},
    "predict": {"spacing": 200},
    "exceedance": {"thresholds": [20]},
    "simulate": {"realizations": 2, "seed": 0},
}
LATER = [name for name, step in STEPS.items() if step.stage != "model"]


def stated():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    table = page[page.index("| Fit | Refused") :].split("\n\n")[0]
    return {row.split(" | ")[0][2:]: row for row in table.splitlines()[2:]}


@pytest.fixture(scope="module")
def field():
    ds = simulate(14, seed=5, nugget=0.1, reach=400)
    ds["f"], ds["g"] = ("site", list("ab" * 7)), ("site", np.arange(14) % 3)
    ds["z"] = 20 + ds.z + ds.g
    both = xr.concat([ds.z, ds.z + ds.a], "year").assign_coords(year=[1, 2])
    return ds.assign_attrs(formula="z ~ f"), ds.assign(both=both)


def test_the_table_has_every_model_and_no_other():
    assert list(stated()) == list(MODELS)


@pytest.mark.parametrize("model", MODELS)
def test_each_step_continues_from_an_archive_or_says_what_does_work(model, field, tmp_path):
    options = MODELS[model]
    field["both" in options.get("formula", "")].spatlm.fit(**options).to_netcdf(tmp_path / "fit.nc")
    ds, refused = geoxr.open_campaign(tmp_path / "fit.nc"), {}
    for step in LATER:
        try:
            ds = getattr(ds.spatlm, step)(**ARGUMENTS.get(step, {}))
        except geoxr.GeoxrError as error:
            refused[step] = str(error)
    ds.spatlm.validate()
    assert all("refit(" in message for message in refused.values()), refused
    assert all(len(ds.spatlm.table(step)) for step in LATER if step not in refused)
    assert ds.spatlm.summary()
    names = ", ".join(f"`{step}`" for step in refused) or "None"
    assert stated().get(model) == f"| {model} | {names} |", refused
