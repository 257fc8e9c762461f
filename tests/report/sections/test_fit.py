import numpy as np
import pytest

import geoxr
from geoxr.report.summary import sections


def estimates(ds):
    return {name: cells for name, *cells in sections(ds)["fit"].tables[0].rows}


def test_a_fit_gives_its_estimates_range_and_class_of_dependence(fitted, told):
    found = told(fitted)
    model = [found["estimates.fitted"][key] for key in ("formula", "method", "used")]
    assert model == ["log(zinc) ~ sqrt(dist)", "ML", 155]
    assert estimates(fitted)["sqrt(dist)"] == ["-2.569", "0.2240", "<0.001"]
    assert found["estimates.dependence"] == {
        "range": [pytest.approx(509, abs=0.5), "m"],
        "share": pytest.approx(0.24, abs=0.005),
        "strength": "strong",
        "evident": True,
    }
    terms = found["summary.all_terms_matter"]
    assert (terms["clear"], terms["tests"].figures["test"]) == (["sqrt(dist)"], "Wald")


@pytest.mark.parametrize(("nugget", "word"), [(1, "strong"), (9, "moderate"), (10, "weak")])
def test_the_classes_of_dependence_include_their_upper_limits(fitted, told, nugget, word):
    ds = fitted.spatlm.refit(fixed={"nugget": nugget, "partial_sill": 3, "range": 200})
    assert told(ds)["estimates.dependence"]["strength"] == word


def test_reml_fixed_parameters_and_excluded_sites_are_stated(fitted, told):
    ds = fitted.spatlm.refit(method="reml", fixed={"range": 200}, exclude=[1, 2])
    found = told(ds)
    assert [found["estimates.fitted"][k] for k in ("method", "used", "total")] == ["REML", 153, 155]
    assert estimates(ds)["range"][-1].code == "estimates.fixed"
    assert [found["estimates.scores"][k] for k in ("restricted", "approximate")] == [True, False]
    assert found["estimates.excluded"] == {"sites": [1, 2]}


@pytest.mark.parametrize("family", ["t", "slash"])
def test_a_field_wide_family_is_said_not_to_resist_outliers(fitted, told, family):
    assert told(fitted.spatlm.refit(family=family, eta=0.25)).keys() & {
        "fit.same_as_gaussian",
        "fit.scaled_gaussian",
    }


def test_an_outlier_suggests_a_robust_fit_which_names_it(told, said):
    ds = geoxr.datasets.load("meuse").isel(site=slice(60))
    ds["zinc"] = ds.zinc.where(ds.site != 30, 100_000)
    robust = ds.spatlm.fit(family="t", mixing="site")
    found, site = told(robust), ds.sel(site=30)
    errors = found["estimates.fitted"]["errors"].figures
    assert errors == {
        "family": "t",
        "kind": "site",
        "shape": "df",
        "value": robust.fit_shape.item(),
    }
    assert found["estimates.scores"]["approximate"]
    lowest = sections(robust)["fit"].tables[1].rows[0]
    assert lowest[:4] == ["30", f"{site.x:.0f}", f"{site.y:.0f}", "100000"]
    assert 'mixing="site"' in said(ds.spatlm.fit(fixed={"nugget": 0.3}))


@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
def test_a_pure_nugget_claims_no_dependence_anywhere(told):
    x, y = (axis.ravel() for axis in np.mgrid[:8.0, :8.0])
    z = (-1) ** (x + y) + np.random.default_rng(3).normal(0, 0.5, x.size)
    ds = geoxr.campaign({"x": x, "y": y, "z": z}).spatlm.fit().spatlm.variogram().spatlm.lr_test()
    ds = ds.spatlm.bootstrap(20, seed=1).spatlm.predict(spacing=1).spatlm.zones()
    found = told(ds)
    assert {"estimates.pure_nugget", "exploration.within_envelope", "kriging.one_zone"} <= set(
        found
    )
    assert estimates(ds)["partial_sill"][-1].code == "estimates.on_bound"
    assert not sections(ds)["lr_test"].tables
    assert "confidence.bootstrap_range" not in found
    assert found["kriging.extent"]["values"][:2] == pytest.approx([z.mean()] * 2)
