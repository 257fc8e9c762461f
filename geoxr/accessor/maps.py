"""The methods that make a map, and those that rest on one."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from geoxr.accessor.base import Accessor
from geoxr.accessor.hints import Source


class MapMethods(Accessor):
    def predict(
        self,
        at: Source | None = None,
        *,
        spacing: float | None = None,
        boundary: Any = None,
        covariates: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """Predict by universal kriging.

        `pred_mean` is on the scale of the formula's left side. `pred_sd` is the standard deviation
        of a new observation, and `pred_signal_sd` that of the field without its nugget; both
        include the error of interpolated covariates. `pred_response_mean`, `_median`, `_lower` and
        `_upper` are of a new observation in the measurement's own units. `pred_typical_error` is
        the root mean square error in those units, from predicting sites as the map predicts its
        places. Blocks of places run on dask.

        For counts and proportions, `pred_mean` is on the link's scale, and `pred_response_mean` is
        the expected count or the chance, which `pred_expected_lower` and `_upper` bound. It is per
        unit of any offset, unless `at` or `covariates` gives the offset's column.

        Parameters
        ----------
        at
            A table of points, or a Dataset on a grid with dimensions `x` and `y`, that holds the
            covariates; or the path of either. By default geoxr lays out a grid, kriges each numeric
            covariate to it, and gives a categorical one its nearest site's level.
        spacing
            The cell size of that grid. By default it has about 40,000 cells.
        boundary
            The area to predict in: a GIS file, a table of vertices or a polygon. By default geoxr's
            own grid is masked to the sites' convex hull, or to that of each level of `within`.
            ``"samples"`` cuts it to the ground that they cover, without bays and holes.
        covariates
            A mapping such as ``{"variety": "LANCER"}`` holds covariates at one value everywhere. A
            raster, dense points or polygons give their values, as in `join`. A list has several.
            A place's level of `within` is held or given in the same ways. Otherwise it is that of
            the nearest site, or, where the levels overlap, the largest one, with a warning.
        level
            The coverage of the interval.

        Examples
        --------
        >>> import geoxr
        >>> fitted = geoxr.datasets.load("meuse").spatlm.fit()
        >>> place = {"x": [180000], "y": [331000], "dist": [0.3]}
        >>> fitted.spatlm.predict(place).pred_mean.values.round(1)
        array([5.6])
        """
        return self._step("predict", locals())

    def zones(
        self,
        classes: int | Iterable[float] = 5,
        *,
        method: str = "equal",
        min_area: float | None = None,
        variable: str = "pred_mean",
        crop_column: str | None = None,
    ) -> xr.Dataset:
        """Divide the predicted map into classes (lower, upper], numbered from 1, with areas.

        Parameters
        ----------
        classes
            A count, or the limits. Where the map goes beyond the outer limits, a class is added.
        method
            For a count: ``"equal"`` intervals, or ``"quantile"`` for equal areas. ``"kmeans"``
            clusters the standardized maps of all seasons and responses into one set of management
            zones, with each map's `zone_mean`. ``"stability"`` classes each cell as low, medium,
            high or unstable over the seasons, whatever their crops.
        min_area
            Smaller patches join the class around them. Areas are in hectares if the coordinates'
            unit is known, and in that unit squared if not.
        variable
            The map to divide. ``"pred_response_mean"`` takes limits in the measurement's own units.
        crop_column
            For stability, the column that names each site's crop, where a season has several. By
            default it is one called ``crop``, ``cultura`` or ``cultivo``.

        Examples
        --------
        >>> import geoxr
        >>> mapped = geoxr.datasets.load("meuse").spatlm.fit().spatlm.predict(spacing=50)
        >>> mapped.spatlm.zones(4, method="quantile").zone_percent.values.round()
        array([25., 25., 25., 25.])
        """
        return self._step("zones", locals())

    def exceedance(
        self, thresholds: float | Iterable[float] | Mapping[str, float | Iterable[float]]
    ) -> xr.Dataset:
        """Map the probability that a new measurement is above a threshold.

        For presence, it is the probability that the chance of presence is.

        Parameters
        ----------
        thresholds
            One or several, in the measurement's own units whatever the formula's transform. Each
            response may have its own, as in ``{"P": [8, 15], "K": 0.2}``, or none.

        Examples
        --------
        >>> import geoxr
        >>> fitted = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ sqrt(dist)")
        >>> place = {"x": [180000], "y": [331000], "dist": [0.3]}
        >>> fitted.spatlm.predict(place).spatlm.exceedance([200, 500]).exceedance_probability.shape
        (2, 1)
        """
        return self._step("exceedance", locals())

    def average(self, areas: Any = None, *, level: float = 0.95) -> xr.Dataset:
        """Give the last prediction's mean over areas, with its interval, in own units.

        The errors of nearby cells are alike and the nugget averages out, so the standard deviation
        is that of block kriging. After a transform, or with Vecchia's solver, it comes from
        realizations. With up to 500 sites, the zones' intervals also carry the uncertainty of the
        covariance.

        Parameters
        ----------
        areas
            By default the whole map. ``"zones"`` takes each zone. Polygons come as a GIS file, a
            GeoDataFrame, a list, or a mapping from labels, and hold the cells whose centres they
            hold.
        level
            The coverage of the intervals.

        Examples
        --------
        >>> import geoxr
        >>> mapped = geoxr.datasets.load("oxford").spatlm.fit().spatlm.predict(spacing=50)
        >>> mapped.spatlm.zones(3).spatlm.average("zones").average_mean.shape
        (3,)
        """
        return self._step("average", locals())

    def simulate(
        self,
        realizations: int = 100,
        *,
        seed: int | None = None,
        parameters: str = "drawn",
        noise: bool = True,
        compute: bool = True,
    ) -> xr.Dataset:
        """Draw conditional simulations: fields that agree with the data, in own units.

        They are drawn at the predicted places. A kriged map is smoother than the field. Each
        realization is as rough as the field, so whatever is computed from each, such as the area
        above a limit, varies as much as it is uncertain. They run on dask: on local threads, or on
        the active `dask.distributed` client.

        Parameters
        ----------
        realizations
            How many.
        seed
            On given places, a realization depends only on this and its number. By default a seed is
            drawn, and recorded.
        parameters
            ``"drawn"`` carries the uncertainty of the covariance parameters, and ``"held"`` keeps
            them at their estimates, as `predict` does. The coefficients' is carried by both.
        noise
            False leaves the nugget out, and gives the signal in place of new measurements.
        compute
            False returns a lazy variable, which `to_netcdf` streams to disk.

        Examples
        --------
        >>> import geoxr
        >>> fitted = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ 1")
        >>> mapped = fitted.spatlm.predict(spacing=200)
        >>> zinc = mapped.spatlm.simulate(20, seed=1).sim_value
        >>> polluted = (zinc > 500).sum(["grid_x", "grid_y"]) / mapped.pred_mean.count()
        >>> bool(0.1 < polluted.mean() < 0.3)
        True
        """
        return self._step("simulate", locals())
