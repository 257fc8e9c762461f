import json
from pathlib import Path

import pytest

import geoxr
from tests.fields import simulate

REFERENCE = Path(__file__).parents[1] / "reference"


def _case(request, file):
    """A field with its reference values. Fields that are not shipped are read in place."""
    name, shipped = request.param, json.loads((REFERENCE / file).read_text())
    if name in shipped:
        values, ds = shipped[name], geoxr.datasets.load(name)
    else:
        shared = request.getfixturevalue("shared")
        values = json.loads((shared / "reference" / file).read_text())[name]
        ds = geoxr.open_campaign(shared / "data" / values["file"], x=values["x"], y=values["y"])
    return ds.assign_attrs(formula=values["formula"]), values


@pytest.fixture(params=["oxford", "wheat", "meuse", "soja98", "camg"])
def peers(request):
    return _case(request, "peers.json")


@pytest.fixture(params=["oxford", "meuse", "camg"])
def derived(request):
    """Each reference fit, as geoxr's Dataset beside the values."""
    ds, values = _case(request, "derived.json")
    common = {key: values[key] for key in ("covariance", "kappa")} | {"information": "observed"}
    return [
        (ds.spatlm.fit(**common, **{k: fit[k] for k in ("family", "eta", "df") if k in fit}), fit)
        for fit in values["fits"]
    ]


@pytest.fixture(scope="session")
def field():
    return simulate(60, seed=4)


@pytest.fixture(scope="session")
def fitted(field):
    return field.spatlm.fit()
