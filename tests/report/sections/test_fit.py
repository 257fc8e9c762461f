import numpy as np
import pytest

import geoxr


def test_a_fit_gives_its_estimates_range_and_class_of_dependence(fitted, said):
    text = said(fitted)
    assert "log(zinc) ~ sqrt(dist) was fitted by ML to 155 sites" in text
    assert "sqrt(dist) -2.569 0.2240 <0.001" in text
    assert "unrelated, is 509 m. The nugget share is 24%, which is strong" in text
    assert "(Wald tests), sqrt(dist) matters" in text


@pytest.mark.parametrize(("nugget", "word"), [(1, "strong"), (9, "moderate"), (10, "weak")])
def test_the_classes_of_dependence_include_their_upper_limits(fitted, said, nugget, word):
    ds = fitted.spatlm.refit(fixed={"nugget": nugget, "partial_sill": 3, "range": 200})
    assert f"which is {word} spatial dependence" in said(ds)


def test_reml_fixed_parameters_and_excluded_sites_are_stated(fitted, said):
    text = said(fitted.spatlm.refit(method="reml", fixed={"range": 200}, exclude=[1, 2]))
    for part in ("by REML to 153 of 155", "range 200.0 fixed", "Restricted log", "sites: 1 and 2"):
        assert part in text


@pytest.mark.parametrize("family", ["t", "slash"])
def test_a_field_wide_family_is_said_not_to_resist_outliers(fitted, said, family):
    assert "does not resist outliers" in said(fitted.spatlm.refit(family=family, eta=0.25))


def test_an_outlier_suggests_a_robust_fit_which_names_it(said):
    ds = geoxr.datasets.load("meuse").isel(site=slice(60))
    ds["zinc"] = ds.zinc.where(ds.site != 30, 100_000)
    robust = ds.spatlm.fit(family="t", mixing="site")
    text, site = said(robust), ds.sel(site=30)
    assert "df estimated at" in text
    assert "Approximate log-likelihood" in text
    assert f"weight 30 {site.x:.0f} {site.y:.0f} 100000" in text
    assert "--robust" in said(ds.spatlm.fit(fixed={"nugget": 0.3}))


@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
def test_a_pure_nugget_claims_no_dependence_anywhere(said):
    x, y = (axis.ravel() for axis in np.mgrid[:8.0, :8.0])
    z = (-1) ** (x + y) + np.random.default_rng(3).normal(0, 0.5, x.size)
    ds = geoxr.campaign({"x": x, "y": y, "z": z}).spatlm.fit().spatlm.variogram().spatlm.lr_test()
    text = said(ds.spatlm.bootstrap(20, seed=1).spatlm.predict(spacing=1).spatlm.zones())
    for part in ("pure nugget", "0 on bound", "no sign of spatial", "nothing to test", "one zone"):
        assert part in text
    assert "interval for the practical range" not in text
    assert f"the predicted z is {z.mean():#.3g}, with" in text
