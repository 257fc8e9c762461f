import numpy as np
import pandas as pd
import pytest

from geoxr import campaign
from geoxr.io.coverage import circles
from geoxr.steps.mapping.sampled import sample_covariates
from tests.said import Count, refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
RANDOM = np.random.default_rng(1)
SITES = campaign(dict(zip("xy", RANDOM.uniform(10, 90, (2, 25)), strict=True)))
LOG = pd.DataFrame(RANDOM.uniform(0, 100, (3000, 3)), columns=["x", "y", "yield (t/ha)"])
LOG = LOG.assign(id=range(3000), year=RANDOM.choice([1, 2], 3000))
LOG.loc[::7, "yield (t/ha)"] = np.nan


def by_hand(log, radius):
    near = np.hypot(*(log[[a]].to_numpy() - SITES[a].values for a in "xy")) <= radius
    values = np.where(near, log[["yield (t/ha)"]], np.nan)
    return np.nanmean(values, axis=0), np.isfinite(values).sum(axis=0)


@pytest.mark.parametrize("pairs", [100, 10**6])
def test_the_mean_within_the_radius_and_its_count(monkeypatch, write, pairs):
    monkeypatch.setattr(circles, "_PAIRS", pairs)
    for source in (LOG, write(LOG.to_csv(index=False)), campaign(LOG)):
        ds = SITES.spatlm.join(source, radius=8)
        np.testing.assert_allclose([ds["yield (t_ha)"], ds.yield_count], by_hand(LOG, 8))
        assert (ds["yield (t_ha)"].units, ds["yield (t_ha)"].radius) == ("t/ha", 8)
        assert "id" not in ds


def test_each_year_has_its_own_mean():
    ds = SITES.spatlm.join(LOG, by="year", radius=8).sel(year=2)
    np.testing.assert_allclose([ds["yield (t_ha)"], ds.yield_count], by_hand(LOG[LOG.year == 2], 8))


def test_text_takes_its_commonest_level_and_far_sites_stay_missing():
    sites = campaign({"x": [0, 50], "y": 0})
    log = {"x": [0, 1, 2, 0, 0, 0], "y": 0, "crop": ["a", "b", "b", "", "", ""], "z": 1}
    with warned("join.sites_without_value", radius=5, sites=Count(1), total=2):
        ds = sites.spatlm.join(log, radius=5)
    assert (ds.crop.values.tolist(), ds.z_count.values.tolist()) == (["b", ""], [6, 0])


def test_a_monitors_degrees_are_projected(field, layer):
    degrees = layer.to_crs(4326)
    log = {"lon": degrees.geometry.x, "lat": degrees.geometry.y, "z": [1, 2, 3]}
    named = {"a": log["lon"], "b": log["lat"], "z": log["z"]}
    for source, options in [
        (log, {}),
        (degrees.assign(z=log["z"]), {}),
        (named, {"x": "a", "y": "b"}),
    ]:
        assert field.spatlm.join(source, radius=1, **options).z.values.tolist() == [1, 2, 3]


def test_the_usual_radius_is_half_the_sites_spacing_or_reaches_across_passes():
    def lattice(across, along):
        x, y = np.meshgrid(np.arange(0, 121, across), np.arange(0, 121, along))
        return {"x": x.ravel(), "y": y.ravel(), "z": 1.0}

    assert campaign(lattice(40, 40)).drop_vars("z").spatlm.join(lattice(2, 2)).z.radius == 20
    assert campaign(lattice(2, 2)).drop_vars("z").spatlm.join(lattice(20, 0.5)).z_count.all()


def test_the_sites_measured_again_are_not_mixed():
    again = {"x": SITES.x.values.round(2), "y": SITES.y.values.round(2), "K": np.arange(25)}
    assert SITES.spatlm.join(again).K.values.tolist() == list(range(25))


def test_stray_text_and_another_field(write):
    path = write("x,y,a,b\n50,50,1,1.5\n51,50,2,2.5o\n52,50,3,3.5\n")
    with warned("source.text_among_numbers", column="b", cell="2.5o", row=3):
        assert list(SITES.spatlm.join(path, radius=99)) == ["a", "a_count"]
    assert SITES.spatlm.join(path, radius=99, na_values="2.5o").b[0] == 2.5
    with refused("join.reaches_no_site"):
        SITES.spatlm.join(LOG.assign(x=LOG.x + 5000))


def test_classes_and_directions_at_the_sites_and_on_a_map():
    log = LOG[["x", "y"]].assign(a=np.where(LOG.id % 3, 5, 1), b=np.where(LOG.id % 2, 350.5, 9.5))
    ds = SITES.spatlm.join(log, radius=15, columns={"a": "soil_class", "b": "heading"})
    places = campaign({"x": [20, 50, 80], "y": [70, 50, 30]})
    mapped = sample_covariates(ds, ["soil_class", "heading"], log, places, None).variables
    for found in (ds, mapped):
        assert (found["soil_class"] == 5).all()
        assert (np.cos(np.radians(found["heading"])) > 0.99).all()


def test_a_few_whole_numbers_may_be_classes():
    with warned("column.classes_averaged"):
        SITES.spatlm.join(LOG[["x", "y"]].assign(z=np.where(LOG.id % 3, 39, 3)))
    SITES.spatlm.join(LOG[["x", "y"]].assign(dose=LOG.id % 3 * 50, weeds=LOG.id % 4))


def test_the_logs_of_two_parts_of_a_field_make_one():
    sites = campaign({"x": [0, 50], "y": 0})
    with warned("join.sites_without_value"):
        ds = sites.spatlm.join({"x": [0, 1], "y": 0, "z": [1.0, 2.0]}, radius=5)
    with warned("join.sites_without_value"):
        ds = ds.spatlm.join({"x": [50], "y": 0, "z": [4.0]}, radius=5)
    assert {k: v.values.tolist() for k, v in ds.items()} == {"z": [1.5, 4], "z_count": [2, 1]}


def test_a_factor_that_was_noted_at_the_sites_is_not_averaged_on_a_map():
    ds = SITES.assign(k=("site", np.where(SITES.x > 50, 7, 2)))
    ds["z"] = ds.k + np.random.default_rng(0).normal(0, 0.1, 25)
    log = LOG[["x", "y"]].assign(k=np.where(LOG.x > 50, 7, 2))
    with warned("fit.no_dependence"):
        fit = ds.spatlm.fit("z ~ C(k)")
    fit = fit.spatlm.predict({"x": [47, 53], "y": 50}, covariates=log)
    np.testing.assert_allclose(fit.pred_mean, [2, 7], atol=0.2)
