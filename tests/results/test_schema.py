import json
from pathlib import Path

import jsonschema
import pytest

import geoxr
from geoxr import GeoxrError
from geoxr.catalog import STEPS
from geoxr.results import record
from tests.fields import ROBUST, every_step, simulate, with_factor

SCHEMAS = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in (Path(__file__).parents[2] / "schemas").glob("v*/*.json")
}


@pytest.fixture(scope="module")
def whole():
    return every_step(simulate(30, seed=4))


def test_there_is_a_valid_schema_for_the_campaign_and_each_step():
    assert set(SCHEMAS) == {"campaign", *STEPS}
    for schema in SCHEMAS.values():
        jsonschema.Draft202012Validator.check_schema(schema)


def test_real_results_follow_the_schemas_and_have_nothing_more(whole):
    other = whole.spatlm.fit(**ROBUST).spatlm.variogram(directions=[0, 90])
    other = other.spatlm.bootstrap(1, keep_samples=True).spatlm.predict(
        {"x": [1], "y": [2], "a": [0]}
    )
    compared = with_factor(simulate(30)).spatlm.fit().spatlm.means("g")
    for ds in (whole, other, compared, geoxr.datasets.load("meuse").spatlm.fit()):
        ds.spatlm.validate()
        assert all(variable.attrs["long_name"] for variable in ds.variables.values())
        for step in record.present(ds):
            known = {*SCHEMAS[step]["properties"]["variables"]["properties"], "location"}
            assert set(record.read(ds, step)["variables"]) <= {
                *known,
                "pred_covariate_a",
                "pred_given_a",
            }


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda ds: ds.drop_vars("cv_sd"), "'cv_sd' is a required"),
        (lambda ds: ds.isel(resampling=0), "boot_loglik.dims"),
        (lambda ds: ds.assign(fit_used=ds.fit_used * 1.0), "fit_used.type"),
        (lambda ds: ds.isel(site=slice(20)), "have changed"),
    ],
)
def test_a_fault_is_named(whole, edit, message):
    with pytest.raises(GeoxrError, match=message):
        edit(whole).spatlm.validate()
