"""The methods that check a fit: its predictions, its influential sites and its stability."""

from typing import Any, cast

import pandas as pd
import xarray as xr

from geoxr.accessor.base import Accessor
from geoxr.accessor.hints import Names, Source


class CheckMethods(Accessor):
    def cross_validate(
        self,
        covariates: str = "measured",
        *,
        groups: str | None = None,
        buffer: float | None = None,
    ) -> xr.Dataset:
        """Check the model by leave-one-out cross-validation, or by leaving out groups.

        Each site is kriged from the others, at the fitted covariance and with β estimated again. An
        error is observed minus predicted, and a reduced error is that over its standard deviation.
        A good model has a `mean_reduced_error` near 0, an `sd_reduced_error` near 1, and a
        `coverage` near 0.95.

        Counts are scored as rates or shares, and a censored value over all that it may be. Both
        have a `log_score`, and their predictions in `cv_predicted`.

        Parameters
        ----------
        covariates
            ``"measured"`` uses the site's own. ``"mapped"`` hides them at the site, and
            interpolates them as `predict` does on its own grid. The site's levels of random terms
            are hidden too.
        groups
            A column whose groups leave together, such as blocks. After a fit with `along`, they are
            its passes, unless a `buffer` is given; ``buffer=0`` leaves out single sites.
        buffer
            A distance within which the neighbours of a site, or of its group, leave too.

        Examples
        --------
        >>> import geoxr
        >>> checked = geoxr.datasets.load("meuse").spatlm.fit().spatlm.cross_validate()
        >>> round(checked.cv_score.sel(score="rmse").item(), 2)
        0.38
        """
        return self._step("cross_validate", locals())

    def influence(
        self,
        at: tuple[float, float] | Source | None = None,
        *,
        scheme: Names | None = None,
        simulations: int = 0,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Measure local influence: how a small change in each response would move the fit.

        There are two schemes, `additive` and `scaled`; two objectives, `likelihood` and `q`; and
        five measures, `ci`, `bi`, `lmax`, `lmax2` and `predictor`. A site is flagged above a
        measure's mean plus two standard deviations. A site-wise fit has the `q` objective only.

        Parameters
        ----------
        at
            The place whose prediction `predictor` is about: ``(x, y)``, or a table of one row that
            may hold the covariates too. By default the sites' centroid, with the mean covariates.
        scheme
            The schemes to compute. By default both, or `additive` alone after a Vecchia fit.
        simulations, seed
            Some sites pass those cutoffs in any field. With this many simulated fields, such as
            999, each site also gets a p-value: the share of fields in which any site stands as far
            above its usual influence. ``flagged(level=0.05)`` then names a site in one clean field
            of twenty. By default a seed is drawn, and recorded.

        Examples
        --------
        >>> import geoxr
        >>> checked = geoxr.datasets.load("meuse").spatlm.fit().spatlm.influence()
        >>> checked.spatlm.flagged(measure="bi")[0]
        76
        """
        return self._step("influence", locals())

    def flagged(
        self,
        measure: Names | None = None,
        *,
        scheme: Names | None = None,
        objective: Names | None = None,
        level: float | None = None,
    ) -> list[Any] | Any:
        """List the labels of the sites that `influence` flagged, most influential first.

        Sites are ordered by their largest conformal curvature `bi`, or by the chosen measures over
        their cutoffs. The result suits ``refit(exclude=...)``. With extra dimensions, it is a
        mapping from each label to its list.

        Parameters
        ----------
        measure, scheme, objective
            One or several of those that `influence` computed. By default a flag on any counts.
        level
            Some sites are flagged in any field. After ``influence(simulations=999)``, a level such
            as 0.05 gives instead the sites whose p-value is below it.
        """
        return self._call("results.flags.flagged", locals(), "listed", "influence")

    def deletion(self) -> xr.Dataset:
        """Measure case-deletion influence, by a refit without each site in turn.

        The refits run on dask. The likelihood displacement is 2[ℓ(θ̂) − ℓ(θ̂ without the site)],
        both on all the data. Cook's distance is the change in β, in the metric of its information,
        over the number of coefficients.

        Examples
        --------
        >>> import geoxr
        >>> checked = geoxr.datasets.load("meuse").spatlm.fit().spatlm.deletion()
        >>> int(checked.deletion_displacement.idxmax())
        69
        """
        return self._step("deletion", locals())

    def compare(self, other: xr.Dataset) -> pd.DataFrame:
        """Set this fit's estimates (`before`) beside another's (`after`).

        `relative_change` is (after − before) / |before|, in percent.

        Parameters
        ----------
        other
            Another fitted Dataset, such as a result of `refit`.

        Examples
        --------
        >>> import geoxr
        >>> fitted = geoxr.datasets.load("meuse").spatlm.fit()
        >>> list(fitted.spatlm.compare(fitted.spatlm.refit(exclude=[69])).columns)
        ['before', 'after', 'relative_change']
        """
        return cast(pd.DataFrame, self._call("steps.deletion.compare", locals(), "listed", "fit"))

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        resampling: Names = ("spatial", "parametric"),
        seed: int | None = None,
        level: float = 0.95,
        discard: bool = True,
        keep_samples: bool = False,
        compute: bool = True,
        chunks: int | None = None,
        hold: Names | None = None,
    ) -> xr.Dataset:
        """Give bootstrap percentile intervals, by refits to replicates y* = Xβ̂ + Lz.

        L is the Cholesky factor of the fitted covariance. The replicates run on dask: on local
        threads, or on the active `dask.distributed` client.

        Parameters
        ----------
        replicates
            How many, for each resampling.
        resampling
            ``"spatial"`` draws z from the centred whitened residuals, and ``"parametric"`` from the
            fitted family.
        seed
            A replicate depends only on this, its resampling and its number. By default a seed is
            drawn, and recorded.
        level
            The coverage of the intervals.
        discard
            Whether to leave a replicate out of the summaries if its practical range exceeds the
            largest distance between sites.
        keep_samples
            Whether to keep each replicate's response, as `boot_sample`.
        compute
            False returns lazy variables, which `to_netcdf` streams to disk.
        chunks
            The replicates in each dask task. It does not change the results.
        hold
            Names of covariance parameters to keep at their estimates, if the model has them.

        Examples
        --------
        >>> import geoxr
        >>> boot = geoxr.datasets.load("meuse").spatlm.fit().spatlm.bootstrap(200, seed=1)
        >>> slope = boot.boot_interval.sel(resampling="spatial", parameter="sqrt(dist)")
        >>> bool((slope < -2).all())
        True
        """
        return self._step("bootstrap", locals())
