"""The methods that fit a model, and test its terms."""

from collections.abc import Mapping
from typing import Unpack, cast

import xarray as xr

from geoxr.accessor.base import Accessor
from geoxr.accessor.hints import (
    Anisotropy,
    Candidates,
    Estimable,
    FitChanges,
    Names,
    Neighbors,
    Sites,
)


class ModelMethods(Accessor):
    def fit(
        self,
        formula: str | None = None,
        *,
        covariance: str = "matern",
        kappa: Estimable | None = 0.5,
        family: str = "gaussian",
        eta: float | None = None,
        df: float | None = None,
        mixing: str = "field",
        method: str = "ml",
        algorithm: str = "direct",
        fixed: Mapping[str, float] | None = None,
        exclude: Sites = None,
        information: str = "expected",
        neighbors: Neighbors = "auto",
        anisotropy: Anisotropy = None,
        boxcox: Estimable | None = None,
        structures: int = 1,
        error_sd: str | None = None,
        censored: str | None = None,
        within: str | None = None,
        along: str | None = None,
        shared: Names | None = None,
        correlated: Names | None = None,
    ) -> xr.Dataset:
        """Fit a linear model with spatially correlated errors, by maximum likelihood or REML.

        The model is y = Xβ + ε, with Cov(ε) = nugget · I + partial_sill · R(range), to which random
        effects and the options add terms. The search is for the global maximum, and needs no
        starting values.

        Parameters
        ----------
        formula
            Such as ``"log(zinc) ~ sqrt(dist) + C(soil)"``. A term ``(1 | block)`` adds a random
            effect, and ``cbind(P, K)`` on the left fits several responses. By default the last
            fit's, else the Dataset's `formula` attribute, else its only measurement with a constant
            mean.
        covariance, kappa
            The correlation function: ``"matern"`` with smoothness `kappa` from 0.1 to 50 or
            ``"estimate"``, ``"exponential"``, ``"gaussian"`` or ``"spherical"``. For plots on a
            grid, ``"ar1"`` has one correlation between neighbouring columns and one between rows.
        family, eta, df
            The distribution of the errors: ``"gaussian"``, ``"t"`` with `df` or `eta` (below 0.5),
            or ``"slash"`` with `eta` (below 1). For counts, ``"poisson"`` and ``"negbin"`` have the
            log link, and take a term ``offset(log(area))``. ``"binomial"`` has the logit, and takes
            0 and 1, two levels, or ``cbind(k, n - k)``.
        mixing
            ``"field"`` scales the whole field by one random factor, which leaves the map as the
            Gaussian one. ``"site"`` gives each site its own, which resists outliers, and estimates
            the shape if none is given.
        method
            ``"ml"``, or ``"reml"`` for any family but t and slash.
        algorithm
            ``"direct"`` or ``"em"``. Both end at the same maximum.
        fixed
            Values for any of ``"nugget"``, ``"partial_sill"``, ``"range"`` and the parameters that
            other options add, such as ``"variance[block]"``. With `within`, ``"nugget"`` holds on
            every level, and ``"nugget[C1]"`` on one.
        exclude
            Labels of sites to leave out, a mask of them, or a mapping from each season to its own.
            They stay in the Dataset.
        information
            ``"expected"`` or ``"observed"``, for the standard errors.
        neighbors
            None for the exact likelihood, or the number of neighbours in Vecchia's approximation.
            ``"auto"`` is exact up to 2,500 sites, and 30 above.
        anisotropy
            ``"estimate"``, or ``(angle, ratio)``: the direction of the longest range, in degrees
            clockwise from north, and the shortest range over the longest, from 0.05 to 1.
        boxcox
            ``"estimate"``, or a power λ from −3 to 3, to model (y^λ − 1)/λ. At 0 that is log y.
        structures
            The number of spatial terms, up to 3, each with its own partial sill and range. The
            shortest range comes first.
        error_sd
            A column with each sample's known error, as a standard deviation of the formula's left
            side, or an expression such as ``"sd / zinc"``. Its square is added to the nugget.
        censored
            A column that is −1 or true where the true value is below the response, 1 where it is
            above, and else 0. A minus before its name reverses that. It may be an expression, such
            as ``"flag == 1"``. Cells such as ``<0.1`` need no option.
        within
            A column whose levels are separate pieces of ground, such as the counties of a trial, or
            several, as in ``"county:year"``. Each has its own nugget and spatial terms, while
            coefficients and random effects are common.
        along
            A column that names each reading's pass, in a yield log or a sensor's survey. It adds
            errors that are correlated inside each pass only, and are left off the map. The map's
            stated error then comes from leaving out whole passes.
        shared
            An extra dimension or several, such as ``"year"``, whose labels have one covariance,
            each with its own coefficients. Naming the column of `within` gives its levels one.
        correlated
            An extra dimension or several, such as ``"response"`` after ``cbind(P, K)``, whose
            labels are fitted together, so that each one's map borrows from the others (cokriging).
            Each has its own sites, coefficients and variances.

        Examples
        --------
        >>> import geoxr
        >>> fitted = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ sqrt(dist)")
        >>> fitted.fit_estimate.values.round(2).tolist()
        [6.98, -2.57, 0.05, 0.14, 169.8]
        """
        return self._step("fit", locals())

    def refit(self, **changes: Unpack[FitChanges]) -> xr.Dataset:
        """Run the last fit again, with any of `fit`'s options changed.

        Parameters
        ----------
        **changes
            Any of `fit`'s options, `formula` too. One that is given replaces the old value, so
            `exclude` does not add to the old list. Changing the family, or giving a new shape,
            clears the old `eta` and `df`.

        Examples
        --------
        >>> import geoxr
        >>> fitted = geoxr.datasets.load("meuse").spatlm.fit()
        >>> int(fitted.spatlm.refit(exclude=[67, 69]).fit_used.sum())
        153
        """
        return cast(xr.Dataset, self._call("steps.fit.refit", locals(), "stacked", "fit"))

    def select(
        self, formula: Names | None = None, *, criterion: str = "aic", **options: Unpack[Candidates]
    ) -> xr.Dataset:
        """Choose a model: fit every combination of the listed options, and keep the best.

        Parameters
        ----------
        formula
            As in `fit`, or a list of formulas that differ in their random terms.
        criterion
            ``"loglik"``, ``"aic"``, ``"bic"``, ``"crv"``, ``"trace"``, ``"rmse"``, or
            ``"trimmed_rmse"``, which leaves out the worst tenth of the cross-validation errors.
            Ties go to the simpler model.
        **options
            Any of `fit`'s. `covariance`, `kappa`, `family`, `eta`, `df`, `mixing`, `fixed`,
            `anisotropy`, `boxcox`, `structures`, `error_sd`, `within` and `along` may be lists, as
            in ``anisotropy=[None, "estimate"]``. With no list and no covariance, the candidates are
            the Matérn models with κ = 0.5, 1, 1.5, 2, 2.5 and 4.5, the Gaussian and the spherical.
            ``anisotropy="auto"`` tries it on the best of them, and keeps it only on clear evidence.

        Examples
        --------
        >>> import geoxr
        >>> chosen = geoxr.datasets.load("meuse").spatlm.select(kappa=[0.5, 1.5])
        >>> chosen.select_rank.to_series().to_dict()
        {'exponential': 2, 'matern 1.5': 1}
        """
        return self._step("select", locals())

    def anova(self) -> xr.Dataset:
        """Test each term by an F test, on REML and with Satterthwaite's degrees of freedom.

        A term is tested given all the terms that do not contain it, so neither their order nor the
        coding of factors matters. After an ML fit, the covariance is estimated again by REML. A
        term that is aliased with others has only the degrees of freedom that it adds to them.

        Examples
        --------
        >>> import geoxr
        >>> tested = geoxr.datasets.load("wheat").spatlm.fit("yield ~ variety").spatlm.anova()
        >>> tested.anova_df.item(), round(tested.anova_f.item(), 1)
        (55, 1.9)
        """
        return self._step("anova", locals())

    def means(
        self, factor: str, *, level: float = 0.95, adjust: str | None = "tukey"
    ) -> xr.Dataset:
        """Compare treatments by their adjusted (estimated marginal) means.

        This gives each level's mean, every difference between two, and letters that group them.

        Other factors are averaged with equal weights, and covariates are held at their means. Like
        `anova`, this rests on REML and on Satterthwaite's degrees of freedom. A level whose mean is
        not estimable, such as a lost cell of a factorial, is left out.

        Parameters
        ----------
        factor
            A factor of the formula, by its column or as it is written there. ``"variety:nitrogen"``
            gives every combination of two.
        level
            The confidence of the intervals. Levels that share no letter differ at 1 − `level`.
        adjust
            How the p-values allow for the number of pairs: ``"tukey"``, ``"holm"`` or ``"none"``.

        Examples
        --------
        >>> import geoxr
        >>> trial = geoxr.datasets.load("wheat").spatlm.fit("yield ~ variety")
        >>> trial.spatlm.means("variety").means_estimate.idxmax().item()
        'BUCKSKIN'
        """
        return self._step("means", locals())

    def blups(self, term: str | None = None, *, level: float = 0.95) -> xr.Dataset:
        """Rank a random term's levels by their best linear unbiased predictions (BLUPs).

        This gives each level's effect with its error and interval, that effect plus the overall
        mean, also in own units, and its rank; and the term's generalized heritability.

        All are at the fit's own variances, which breeders estimate with ``method="reml"``. The
        standard errors take them as known, and the intervals allow for their being estimated. The
        overall mean is the fixed terms' average over the fitted sites.

        Parameters
        ----------
        term
            A random term, such as ``"variety"`` or ``"variety:county"``. It may be left out if the
            formula has only one.
        level
            The confidence of the intervals.

        Examples
        --------
        >>> import geoxr
        >>> wheat = geoxr.datasets.load("wheat")
        >>> trial = wheat.spatlm.fit("yield ~ (1 | variety)", covariance="ar1", method="reml")
        >>> trial.spatlm.blups().blup_rank.idxmin().item()
        'BUCKSKIN'
        """
        return self._step("blups", locals())

    def intervals(self, level: float = 0.95) -> xr.Dataset:
        """Give confidence intervals for the parameters, practical range and nugget share.

        All rest on REML, whatever the fit used. Coefficients get t intervals with Kenward and
        Roger's variance and Satterthwaite's degrees of freedom, and the others the profile
        likelihood's. An end that the data cannot bound is 0 or infinite. Both ends of a held
        parameter are its value.

        Parameters
        ----------
        level
            The confidence of the intervals.

        Examples
        --------
        >>> import geoxr
        >>> found = geoxr.datasets.load("meuse").spatlm.fit().spatlm.intervals()
        >>> found.interval_bounds.sel(parameter="sqrt(dist)").values.round(1).tolist()
        [-3.1, -2.1]
        """
        return self._step("intervals", locals())

    def lr_test(self) -> xr.Dataset:
        """Test each term, and all together, by a likelihood-ratio test.

        The statistic is 2(ℓ_full − ℓ_reduced), against χ². Each reduced model drops the term's
        columns and is fitted by ML to the same sites, with the covariance estimated again. After a
        REML fit, the full model is refitted by ML too. Where the coefficients are many for the
        sites, this test finds too many effects: use `anova`. Where columns are aliased, a term is
        tested without the interactions that contain it.

        Examples
        --------
        >>> import geoxr
        >>> tested = geoxr.datasets.load("meuse").spatlm.fit().spatlm.lr_test()
        >>> tested.hypothesis.values.tolist(), bool(tested.lr_pvalue[0] < 0.001)
        (['sqrt(dist)', 'all'], True)
        """
        return self._step("lr_test", locals())
