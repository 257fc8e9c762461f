import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shapely import box

from geoxr import GeoxrError, campaign
from geoxr.steps.sampled import sample_covariates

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
    assert "'elev' has no value at 2 of 4 places" in found.warnings[0]


def test_a_season_takes_its_own_layer():
    years = (DEM * xr.DataArray([1, 2], {"year": [2023, 2024]})).rename("dem")
    found = sample_covariates(FARM.assign_coords(year=2024), NAMES, years, SITES, None)
    np.testing.assert_array_equal(found.variables["elev"], 2 * FARM.elev)
    with pytest.raises(GeoxrError, match="has the year '2023', '2024'"):
        sample_covariates(FARM, NAMES, years, SITES, None)


def test_a_source_without_a_covariate_is_refused():
    with pytest.raises(GeoxrError, match=r"has 'slope', but the covariates.*'elev'"):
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
    assert "which is of year 2023, not 2024" in found.warnings[0]
