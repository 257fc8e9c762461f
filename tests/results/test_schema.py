import json
from pathlib import Path

import jsonschema
import pytest

import geoxr
from geoxr.catalog import STEPS
from geoxr.results import record
from tests.fields import ROBUST, analysed, simulate, with_blups, with_factor
from tests.said import refused

SCHEMAS = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in (Path(__file__).parents[2] / "schemas").glob("v*/*.json")
}


@pytest.fixture(scope="module")
def whole():
    return analysed()


def with_notices(ds, notices):
    return ds.assign_attrs(geoxr_fit=json.dumps(record.read(ds, "fit") | {"notices": notices}))


def test_there_is_a_valid_schema_for_the_campaign_and_each_step():
    assert set(SCHEMAS) == {"campaign", *STEPS}
    for schema in SCHEMAS.values():
        jsonschema.Draft202012Validator.check_schema(schema)


@pytest.mark.slow
def test_real_results_follow_the_schemas_and_have_nothing_more(whole):
    other = whole.spatlm.fit("z ~ a", **ROBUST).spatlm.variogram(directions=[0, 90])
    other = other.spatlm.bootstrap(1, keep_samples=True).spatlm.predict(
        {"x": [1], "y": [2], "a": [0]}
    )
    compared = with_blups(with_factor(simulate(30))).spatlm.means("g")
    for ds in (whole, other, compared, geoxr.datasets.load("meuse").spatlm.fit()):
        ds.spatlm.validate()
        assert all(variable.attrs["long_name"] for variable in ds.variables.values())
        for step in record.present(ds):
            known = {*SCHEMAS[step]["properties"]["variables"]["properties"], "location"}
            assert set(record.read(ds, step)["variables"]) <= {
                *known,
                "pred_covariate_a",
                "pred_covariate_g",
                "pred_given_a",
            }


@pytest.mark.parametrize(
    ("edit", "place"),
    [
        (lambda ds: ds.drop_vars("cv_sd"), "'cv_sd'"),
        (lambda ds: ds.isel(resampling=0), "boot_loglik.dims"),
        (lambda ds: ds.assign(fit_used=ds.fit_used * 1.0), "fit_used.type"),
        (lambda ds: with_notices(ds, [{"code": 3}]), "record.notices.0.code"),
    ],
)
def test_a_fault_is_named(whole, edit, place):
    with refused("results.off_format") as caught:
        edit(whole).spatlm.validate()
    assert place in caught.value.notice.figures["faults"]


def test_stale_results_do_not_validate(whole):
    with refused("results.stale"):
        whole.isel(site=slice(20)).spatlm.validate()
