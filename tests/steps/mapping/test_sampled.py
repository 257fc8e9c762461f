import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shapely import box

from geoxr import campaign
from geoxr.steps.mapping.sampled import sample_covariates
from tests.fields import simulate
from tests.said import refused

AXIS = np.arange(0.5, 100)
DEM = xr.DataArray(
    AXIS + 2 * AXIS[:, None], {"y": AXIS, "x": AXIS}, name="dem", attrs={"units": "m"}
)
RANDOM = np.random.default_rng(2)
LOG = pd.DataFrame(RANDOM.uniform(0, 100, (4000, 3)), columns=["x", "y", "EC (mS/m)"])
SOILS = gpd.GeoDataFrame({"soil": ["a", "b"]}, geometry=[box(0, 0, 50, 100), box(50, 0, 100, 100)])
SITES = campaign(pd.DataFrame(RANDOM.uniform(1, 99, (40, 3)), columns=["x", "y", "z"]))
FARM = SITES.spatlm.join(DEM, columns={"dem": "elev"}).spatlm.join(LOG, radius=6).spatlm.join(SOILS)
NAMES = ["elev", "EC (mS_m)", "soil"]


def test_at_the_sites_each_source_gives_what_join_gave():
    found = sample_covariates(FARM, NAMES, [SOILS, LOG, DEM], SITES, None)
    for name in NAMES:
        assert found.variables[name].equals(FARM[name].variable)
    assert found.variables["EC (mS_m)"].attrs["units"] == "mS/m"
    assert not found.warnings


def test_a_grid_is_sampled_inside_its_area_and_gaps_are_counted():
    grid = xr.Dataset(coords={"x": [-5.5, 10.5, 90.5], "y": [20.5, 30.5]})
    found = sample_covariates(FARM, NAMES, DEM, grid, box(-10, 0, 50, 100))
    np.testing.assert_array_equal(
        found.variables["elev"], [[np.nan, 51.5, np.nan], [np.nan, 71.5, np.nan]]
    )
    assert (found.warnings[0].figures["count"], found.warnings[0].figures["total"]) == (2, 4)


def test_a_season_takes_its_own_layer():
    years = (DEM * xr.DataArray([1, 2], {"year": [2023, 2024]})).rename("dem")
    found = sample_covariates(FARM.assign_coords(year=2024), NAMES, years, SITES, None)
    np.testing.assert_array_equal(found.variables["elev"], 2 * FARM.elev)
    with refused("map.several_seasons", dim="year", labels=["2023", "2024"]):
        sample_covariates(FARM, NAMES, years, SITES, None)


def test_a_source_without_a_covariate_is_refused():
    with refused("map.useless_source", columns=["slope"]):
        sample_covariates(FARM, NAMES, DEM.rename("slope"), SITES, None)


class TestPredict:
    FIELD = FARM.assign(z=FARM.z / 20 + 0.1 * FARM.elev + 3 * (FARM.soil == "b"))
    PLACES = pd.DataFrame({"x": [10.2, 70.7], "y": [20.2, 80.7]})

    def test_sources_give_the_map_that_their_values_would(self):
        fit = self.FIELD.spatlm.fit("z ~ elev + EC + soil")
        known = campaign(self.PLACES).spatlm.join(DEM.rename("elev")).spatlm.join(SOILS)
        expected = fit.spatlm.predict(known.spatlm.join(LOG, radius=6))
        in_feet = (DEM / 0.3048).assign_attrs(units="ft")
        found = fit.spatlm.predict(self.PLACES, covariates=[in_feet, LOG, SOILS])
        np.testing.assert_allclose(
            [found.pred_mean, found.pred_sd], [expected.pred_mean, expected.pred_sd]
        )

    def test_on_its_own_grid_only_the_rest_are_interpolated(self):
        fit = self.FIELD.spatlm.fit("z ~ elev + EC")
        mapped = fit.spatlm.predict(spacing=10, covariates=DEM)
        assert [name for name in mapped if name.startswith("pred_covariate_")] == [
            "pred_covariate_EC (mS_m)"
        ]
        mapped.spatlm.validate()

    def test_each_season_takes_its_own_points(self):
        log = pd.concat([LOG.assign(year=1), LOG.assign(year=2, y=100 - LOG.y)])
        farm = SITES.spatlm.join(log, by="year", radius=6)
        both = farm.spatlm.fit("z ~ EC").spatlm.predict(self.PLACES, covariates=log)
        alone = farm.sel(year=2, drop=True).spatlm.fit("z ~ EC")
        alone = alone.spatlm.predict(self.PLACES, covariates=log[log.year == 2])
        np.testing.assert_allclose(both.pred_mean.sel(year=2), alone.pred_mean)


def test_a_season_takes_the_source_that_names_it_and_is_warned_of_another():
    name = "EC (mS_m)"
    first, second = (
        LOG.assign(year=2022 + k, **{"EC (mS/m)": k * LOG["EC (mS/m)"]}) for k in (1, 2)
    )
    later = FARM.assign_coords(year=2024)
    for sources in ([first, second], [second, first]):
        found = sample_covariates(later, [name], sources, SITES, None)
        np.testing.assert_allclose(found.variables[name], 2 * FARM[name])
        assert not found.warnings
    found = sample_covariates(later, [name], first, SITES, None)
    (season,) = found.warnings[0].figures["seasons"]
    assert season.figures == {"dim": "year", "theirs": ["2023"], "ours": "2024"}


@pytest.mark.parametrize("renamed", [(None, None), ({"dem": "may"}, {"dem": "june"})])
def test_sources_of_one_name_each_serve_the_variable_that_came_from_them(renamed):
    first, second = DEM, (DEM.x * DEM.y).transpose("y", "x").rename("dem")
    ds = SITES.spatlm.join(first, columns=renamed[0]).spatlm.join(second, columns=renamed[1])
    names = list(ds)[1:]
    for sources in ([first, second], [second, first]):
        found = sample_covariates(ds, names, sources, SITES, None)
        assert all(found.variables[name].equals(ds[name].variable) for name in names)
    assert list(sample_covariates(ds, names, second, SITES, None).variables) == names[1:]
    with refused("map.useless_source"):
        sample_covariates(ds, names[1:], first, SITES, None)


def test_one_source_serves_its_means_over_two_radii():
    ds = SITES.spatlm.join(LOG, radius=6).spatlm.join(LOG, radius=12)
    names = ["EC (mS_m)", "EC_2"]
    found = sample_covariates(ds, names, LOG, SITES, None)
    assert all(found.variables[name].equals(ds[name].variable) for name in names)


def test_a_raster_of_one_season_keeps_it():
    layers = [(k * DEM).expand_dims(year=[2022 + k]) for k in (1, 2)]
    ds = SITES.assign_coords(year=[2023, 2024]).spatlm.join(layers[0]).spatlm.join(layers[1])
    np.testing.assert_array_equal(ds.dem, [FARM.elev, 2 * FARM.elev])
    later = ds.sel(year=2024)
    assert (
        sample_covariates(later, ["dem"], layers, SITES, None)
        .variables["dem"]
        .equals(later.dem.variable)
    )
    (warning,) = sample_covariates(later, ["dem"], layers[0], SITES, None).warnings
    assert warning.code == "map.other_season"
    assert warning.figures["seasons"][0].figures == {
        "dim": "year",
        "theirs": ["2023"],
        "ours": "2024",
    }
    assert SITES.spatlm.join(layers[0]).dem.dims == ("site",)


def test_a_source_does_not_serve_a_variable_computed_from_its_own():
    name = "EC (mS_m)"
    ds = FARM.assign(squared=(FARM[name] ** 2).assign_attrs(FARM[name].attrs))
    for source in (LOG, LOG[::2]):
        assert list(sample_covariates(ds, ["squared", name], source, SITES, None).variables) == [
            name
        ]


def test_a_grid_serves_the_covariate_that_join_renamed():
    axis = np.linspace(0, 1000, 11)
    dem = xr.DataArray(np.add.outer(axis, axis**0.5), {"y": axis, "x": axis}, name="dem")
    fitted = simulate(24).spatlm.join(dem, columns={"dem": "height"}).spatlm.fit("z ~ height")
    np.testing.assert_array_equal(fitted.spatlm.predict(dem).pred_given_height, dem)
