"""The method that plans where to sample."""

from collections.abc import Mapping

import xarray as xr

from geoxr.accessor.base import Accessor


class SamplingMethods(Accessor):
    def plan(
        self,
        count: int | None = None,
        *,
        error: float | Mapping[str, float] | None = None,
        keep: bool = True,
        seed: int = 0,
    ) -> xr.Dataset:
        """Place new samples where they most improve the last prediction, and say what they gain.

        They lower the mean kriging variance, keep clear of the map's edge, and are numbered in a
        short walking order. The expected error is given against the number of samples, in own
        units, beside that of a regular grid. With extra dimensions, one plan serves all the labels.

        Parameters
        ----------
        count
            The number of new samples.
        error
            In place of `count`, the expected error (RMSE) to reach, in own units. It is that of a
            new measurement, so the nugget limits it. Several responses take a mapping by name.
        keep
            False plans a whole new survey, from this one's covariance but without its samples.
        seed
            It chooses the places that are searched on a large map.

        Examples
        --------
        >>> import geoxr
        >>> mapped = geoxr.datasets.load("oxford").spatlm.fit().spatlm.predict(spacing=50)
        >>> planned = mapped.spatlm.plan(10)
        >>> bool(planned.plan_error[-1] < planned.plan_error[0])
        True
        """
        return self._step("plan", locals())
