"""The method that turns a rate trial into a decision."""

import xarray as xr

from geoxr.accessor.base import Accessor


class RateMethods(Accessor):
    def optimum(
        self,
        rate: str,
        price: float | xr.DataArray,
        cost: float | xr.DataArray,
        *,
        by: str | None = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """Find the most profitable rate of an input, for the field and for each zone.

        Profit is `price` × the mean response − `cost` × the rate, in own units also after a
        transform. It is maximized within the rates that were tested, and `optimum_edge` marks an
        optimum at either end of them. The gain from zoning is corrected for the optimism of
        choosing the rates on the data that score them. All rest on REML, whatever the fit used.

        Parameters
        ----------
        rate
            The column of rates. The formula may have any curve in it, such as ``N + I(N**2)``.
        price
            What one unit of the response earns: for a yield in t/ha, the price of a tonne. A
            DataArray gives each season its own.
        cost
            What one unit of the rate costs: for a rate in kg/ha, the price of a kilogram.
        by
            A factor of the formula, whose levels are the zones.
        level
            The confidence of the intervals and bands.

        Examples
        --------
        >>> import numpy as np
        >>> import geoxr
        >>> random = np.random.default_rng(0)
        >>> y, x = np.divmod(np.arange(48), 6)
        >>> N = random.permutation(np.repeat([0, 60, 120, 180], 12))
        >>> grain = 5 + 0.04 * N - 0.00015 * N**2 + random.normal(0, 0.1, 48)
        >>> plots = geoxr.campaign({"x": x, "y": y, "N": N, "grain": grain})
        >>> best = plots.spatlm.fit("grain ~ N + I(N**2)").spatlm.optimum("N", 200, 1.4)
        >>> best.optimum_rate.sel(optimum_zone="all").round(-1).item()
        110.0
        """
        return self._step("optimum", locals())
