"""The methods that add to a campaign, and explore it before a fit."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack, cast

import xarray as xr

from geoxr.accessor.base import Accessor
from geoxr.accessor.hints import (
    Names,
    ReadingOptions,
    Source,
)


class DataMethods(Accessor):
    def join(
        self,
        source: Source,
        *,
        on: Names | None = None,
        by: Names | None = None,
        columns: str | int | Iterable[str | int] | Mapping[Any, str] | None = None,
        radius: float | None = None,
        margin: float | tuple[float, float] | None = None,
        **options: Unpack[ReadingOptions],
    ) -> xr.Dataset:
        """Add the measurements of a table, a raster, dense points or polygons.

        A table is matched by label. A raster gives the value of each site's cell, points give their
        mean within `radius` and its count, and polygons give the attributes of the one that holds
        the site. Classes give the commonest in place of a mean, and directions their circular mean.
        No site is dropped or moved, and a warning counts those that get nothing.

        Parameters
        ----------
        source
            The path of any file that geoxr reads, or a DataFrame, GeoDataFrame, mapping, DataArray
            or Dataset.
        on
            The source's column of labels, or several. Each is matched to the campaign's column of
            that name, or else to the sites' labels. Letter case, padding and leading zeros are
            ignored. A table without coordinates needs it only if the column's name is not a usual
            one.
        by
            One column or several, such as the year, that become dimensions.
        columns
            The columns or bands to take, or a mapping from them to new names. By default all.
        radius
            In the unit of x and y. For points it is by default half the spacing of the sites, or
            what it takes to reach across the gaps among the points. A raster with it gives a mean
            too.
        margin
            For one column of a trial's applied rates: sites within this distance of a change of
            rate get none. Two distances are along the harvester's path and across it. Points then
            give their nearest value, and a column such as ``rate_plot`` names each site's plot.
        **options
            The reading options of `geoxr.open_campaign`, such as `sheet`, `na_values` and `crs`.

        Examples
        --------
        >>> import geoxr
        >>> ds = geoxr.campaign({"id": ["P1", "P2"], "x": [0, 50], "y": [0, 0]})
        >>> lab = {"sample": ["p02", "p01", "p01"], "year": [2023, 2023, 2024], "P": [9, 12, 14]}
        >>> ds.spatlm.join(lab, on="sample", by="year").P.values
        array([[12.,  9.],
               [14., nan]])
        """
        return cast(xr.Dataset, self._call("io.join.joining.join", locals()))

    def clean(
        self,
        crop: str | None = None,
        *,
        delay: float | str | None = "estimate",
        moisture: float | str | None = "standard",
        boundary: Any = None,
        units: str = "t/ha",
        filters: Mapping[str, Any] | str | Iterable[str] | None = None,
        columns: Mapping[str, Any] | str | Iterable[str] | None = None,
    ) -> xr.Dataset:
        """Turn a yield monitor's raw log into yields, and mark the readings that are faulty.

        It finds the passes, takes out the flow delay, and applies each filter that the log has the
        columns for, with limits from the log itself. Nothing is deleted: `clean_yield` is NaN where
        `clean_reason` has a flag. `clean_mass` and `clean_area` are of the whole harvest, and its
        outline becomes the default boundary of `predict`.

        Parameters
        ----------
        crop
            Such as ``"maize"``, for its standard moisture and its bushel. By default the log's.
        delay
            The seconds from the header to the sensor. An estimate is 0 without clear evidence.
        moisture
            The grain's, in percent. By default the crop's standard, and None leaves it wet.
        boundary
            The field's outline, as in `predict`. Readings outside it are removed, with their grain.
        units
            ``"t/ha"``, ``"kg/ha"``, ``"dt/ha"``, ``"sc/ha"``, ``"bu/ac"``, ``"lb/ac"`` or
            ``"ton/ac"``. The mass and the area follow them.
        filters
            Limits in place of the log's own, or False to turn a filter off, as in
            ``{"pass_start": 6, "speed": (0.7, 1.3), "outlier": False}``. They are the rows of
            ``table("clean")``.
        columns
            What geoxr does not recognise, by its role: a column, with its unit if its header lacks
            one, or a constant, as in ``{"flow": "mass (lb/s)", "swath": "30 ft"}``. False ignores a
            column. The roles are `flow`, `wet_yield`, `dry_yield`, `yield`, `time`, `interval`,
            `distance`, `swath`, `speed`, `moisture`, `header`, `pass`, `section`, `machine`,
            `field` and `crop`.

        Examples
        --------
        >>> import geoxr
        >>> harvest = geoxr.datasets.load("harvest").spatlm.clean()
        >>> round(float(harvest.clean_mass)), float(harvest.clean_delay)
        (73, 0.0)
        """
        return self._step("clean", locals())

    def describe(self) -> xr.Dataset:
        """Give each numeric measurement's statistics, boxplot outliers and correlations.

        `cv` is in percent, and `kurtosis` is the excess over a normal sample's. An outlier lies
        more than 1.5 interquartile ranges beyond a quartile. Correlations are Pearson's, on the
        sites that have both values.

        Examples
        --------
        >>> import geoxr
        >>> described = geoxr.datasets.load("wheat").spatlm.describe()
        >>> described.spatlm.table("describe").loc["yield", ["count", "median"]].tolist()
        [224.0, 26.85]
        """
        return self._step("describe", locals())

    def variogram(
        self,
        variable: str | None = None,
        *,
        bins: int | Iterable[float] = 15,
        cutoff: float | None = None,
        estimator: str = "matheron",
        directions: Iterable[float] | None = None,
        tolerance: float = 22.5,
        permutations: int = 99,
        seed: int | None = 0,
        max_sites: int | None = 20_000,
    ) -> xr.Dataset:
        """Estimate the semivariogram, with a permutation envelope for no spatial dependence.

        Parameters
        ----------
        variable
            A column, an expression such as ``"log(zinc)"``, or ``"fit_residual"``. By default the
            fit's residuals, or before a fit the response of the default formula.
        bins, cutoff
            A count of equal bins up to `cutoff`, by default half the largest distance; or the
            edges. A bin holds distances in (low, high].
        estimator
            ``"matheron"``, or ``"cressie"`` for Cressie and Hawkins's robust one.
        directions, tolerance
            Degrees clockwise from north, such as ``[0, 45, 90, 135]``, and the degrees allowed on
            either side. By default there is one direction, ``"all"``.
        permutations, seed
            The shuffles of the values that give the pointwise 95% envelope. 0 gives none.
        max_sites
            A larger field is represented by a random sample of this size. None uses every site.

        Examples
        --------
        >>> import geoxr
        >>> ds = geoxr.datasets.load("meuse").spatlm.variogram("log(zinc)", bins=[0, 100, 200])
        >>> ds.variogram_pairs.values, ds.variogram_gamma.values.round(2)
        (array([[ 52, 263]]), array([[0.13, 0.21]]))
        """
        return self._step("variogram", locals())
