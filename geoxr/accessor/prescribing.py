"""The method that turns maps into rates."""

from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr

from geoxr.accessor.base import Accessor
from geoxr.accessor.hints import File


class PrescribingMethods(Accessor):
    def prescribe(
        self,
        rules: File | Mapping[str, Mapping[str, Any]],
        *,
        width: float | None = None,
        min_area: float | None = None,
        basis: Literal["map", "expected"] = "map",
    ) -> xr.Dataset:
        """Turn the last prediction into rates of products, with each one's total and cost.

        The rates cover the boundary that `predict` was given. A rule may read all the responses of
        a ``cbind(...)``, and each season gets its own prescription. ``export(path, "prescribe")``
        writes it for a machine.

        Parameters
        ----------
        rules
            A mapping from each product to its rule, or a TOML file of the same. A rule has `units`,
            such as ``"kg/ha"``, and either `rate`, an expression with ``where``, ``min`` and
            ``max``, or `classes` and `rates`, a table. It may have a `step`, `limits`, a `price`
            and a `total` to scale to. Its names are mapped responses and covariates in their own
            units, or ``optimum_rate``.
        width
            Merge patches narrower than this, in the unit of the coordinates.
        min_area
            Merge patches smaller than this, in hectares.
        basis
            ``"map"`` applies a rule to the predicted means. ``"expected"`` averages it over what
            the true values may be, which differs wherever the rule bends.

        Examples
        --------
        >>> import geoxr
        >>> fitted = geoxr.datasets.load("oxford").spatlm.fit("log(K) ~ 1")
        >>> mapped = fitted.spatlm.predict(spacing=50)
        >>> rules = {"potash": {"classes": {"K": [150]}, "rates": [90, 40], "units": "kg/ha"}}
        >>> mapped.spatlm.prescribe(rules).prescription_flat_rate.item()
        40.0
        """
        return self._step("prescribe", locals())
