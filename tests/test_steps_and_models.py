"""Every step with every model, solver and extra dimension, as the manual has them in a table.

`python -m tests.test_steps_and_models` writes that table. A new model takes a line in `MODELS`. A
new step is found in the catalog, and takes a line in `ARGUMENTS` or `TERMS` if it needs one.
"""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.catalog import STEPS
from tests.fields import ROBUST, lattice, simulate

# `deletion` refits once for each site, so fewer sites make some slow models quicker.
TEN_SITES = {"exclude": [2, 4, 7, 10, 13, 15]}
# Parameters are held where a search for them would only cost time.
_HELD = {"range": 300, "nugget": 0.02, "partial_sill": 0.3}
MODELS = {
    "ML": {},
    "REML": {"method": "reml"},
    "t or slash": TEN_SITES | {"family": "slash", "eta": 0.25},
    "Site-wise": ROBUST | {"df": 4, "fixed": {"range": 300, "nugget": 0.1}},
    "Anisotropy": TEN_SITES | {"anisotropy": "estimate", "fixed": {"anisotropy_angle": 30}},
    "Estimated κ": TEN_SITES | {"kappa": "estimate", "fixed": {"range": 100, "nugget": 0.1}},
    "Box–Cox": {"boxcox": 0.5},
    "Random effects": {"formula": "z ~ f + (1 | g)", "fixed": {"range": 300}},
    "`structures`": TEN_SITES | {"structures": 2, "fixed": {"range": 150, "range_2": 600}},
    "AR1 × AR1": TEN_SITES | {"covariance": "ar1", "fixed": {"rho_y": 0.5}},
    "`error_sd`": {"error_sd": "sd", "fixed": {"range": 300}},
    "`within`": {"within": "half", "fixed": {"range": 300, "nugget": 0.1}},
    "`within` and `shared`": {"within": "half", "shared": "half"},
    "`along`": {"along": "line", "fixed": {"range": 300, "pass_range": 400, "pass_variance": 0.1}},
    "Counts": {"formula": "count ~ f", "family": "poisson", "fixed": _HELD},
    "Proportions": {
        "formula": "cbind(count, 30 - count) ~ f",
        "family": "binomial",
        "fixed": _HELD,
    },
    "Censored": {"censored": "z < 23.5", "fixed": _HELD},
    "Vecchia": {"neighbors": 6},
    "Seasons": TEN_SITES | {"formula": "both ~ f"},
    "Seasons and `shared`": TEN_SITES
    | {"formula": "both ~ f", "shared": "year", "fixed": {"range": 300}},
    "Responses": TEN_SITES | {"formula": "cbind(z, a) ~ f"},
    "`correlated`": TEN_SITES
    | {
        "formula": "cbind(z, a) ~ f",
        "correlated": "response",
        "fixed": {"range": 300},
    },
}
ARGUMENTS = {
    "means": {"factor": "f"},
    "blups": {"term": "g"},
    "optimum": {"rate": "dose", "price": 2, "cost": 1, "by": "f"},
    "variogram": {"permutations": 3},
    "influence": {"simulations": 19, "seed": 0},
    "bootstrap": {"replicates": 1, "seed": 0},
    "predict": {"spacing": 200},
    "exceedance": {"thresholds": [20]},
    "plan": {"count": 2},
    "simulate": {"realizations": 2, "seed": 0},
}
# A step that is about a term of the formula gets a fit of its own, with that term.
TERMS = {"blups": " + (1 | g)", "optimum": " + dose"}
LATER = [name for name, step in STEPS.items() if step.stage not in ("log", "model")]
PAGE = Path(__file__).parents[1] / "docs" / "limits.md"
TABLE = re.compile(r"(?<=\| Fit \| Steps that work \| Refusals \|\n\|---\|---\|---\|\n)(\|.*\n)*")


def field():
    ds = simulate(seed=5, nugget=0.1, reach=400, points=lattice(4, 250.0))
    site = np.arange(16)
    ds["f"], ds["g"] = ("site", list("abbabaab" * 2)), ("site", site % 3)
    ds["half"], ds["sd"] = ("site", np.repeat(["W", "E"], 8)), ("site", 0.1 + site % 5 / 20)
    ds["line"] = ("site", site // 4)
    ds["dose"] = "site", site * 3 % 4 * 1.0
    # The slope makes the dependence plain in so few sites, which a sampling plan needs.
    ds["z"] = 20 + ds.z + ds.g + (ds.x + ds.y) / 200
    ds["count"] = (2 * (ds.z - ds.z.min())).round()
    return ds, ds.assign(both=xr.concat([ds.z, ds.z + ds.a], "year").assign_coords(year=[1, 2]))


def row(model, folder):
    """A model's row of the table, from running each step on the archive of its fit."""
    options, refusals = {"formula": "z ~ f"} | MODELS[model], {}
    data = field()["both" in options["formula"]]

    def reopened(term=""):
        formula = options["formula"].removesuffix(term) + term
        data.spatlm.fit(**options | {"formula": formula}).to_netcdf(folder / f"fit{len(term)}.nc")
        return geoxr.open_campaign(folder / f"fit{len(term)}.nc")

    # A rule names the first response.
    rate = "where(f == 'a', 1, 2) * " + re.search(r"\w+\b(?!\()", options["formula"])[0]
    given = ARGUMENTS | {"prescribe": {"rules": {"p": {"rate": rate, "units": "kg/ha"}}}}
    ds = reopened()
    for step in LATER:
        before = reopened(TERMS[step]) if step in TERMS else ds
        try:
            after = getattr(before.spatlm, step)(**given.get(step, {}))
        except geoxr.GeoxrError as error:
            refusals.setdefault(str(error).replace("|", r"\|"), []).append(f"`{step}`")
        else:
            assert len(after.spatlm.table(step))
            ds = ds if step in TERMS else after
    ds.spatlm.validate()
    assert ds.spatlm.summary()
    refused = ", ".join(step for steps in refusals.values() for step in steps)
    said = "".join(f" {sentence}" for sentence in refusals)
    return f"| {model} | All{f' but {refused}' * bool(refused)} |{said} |"


def stated():
    rows = TABLE.search(PAGE.read_text(encoding="utf-8"))[0].splitlines()
    return {each.split(" | ")[0][2:]: each for each in rows}


def test_the_table_has_every_model_and_no_other():
    assert list(stated()) == list(MODELS)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_each_step_continues_from_an_archive_or_says_what_does_work(model, tmp_path):
    assert row(model, tmp_path) == stated().get(model)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        rows = [row(model, Path(tempfile.mkdtemp(dir=name))) + "\n" for model in MODELS]
    page = TABLE.sub(lambda _: "".join(rows), PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")
