"""Warnings that a test claims more than the data show."""

import numpy as np
import scipy

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.field import Field
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.notices import Notice

# A test at the 5% level is called unsound once it finds this share of effects that are not there.
_TOO_OFTEN = 0.08


def lr_warnings(field: Field, df: Integers) -> list[Notice]:
    """Under independent errors the statistic is n·log(1 + qF/(n − p)), which gives its level."""
    rest = field.n - field.p
    critical = np.expm1(scipy.special.chdtri(df, 0.05) / field.n) * rest / df
    false = scipy.special.fdtrc(df, rest, critical).max(initial=0)
    if false < _TOO_OFTEN:
        return []
    return [
        notices.caution(
            "inference.liberal_likelihood_ratio", coefficients=field.p, sites=field.n, rate=false
        )
    ]


def wald_warnings(field: Field) -> list[Notice]:
    """Under independent errors, ML's Wald statistic is t times √(n/(n − p))."""
    rest = field.n - field.p
    false = 2 * scipy.special.stdtr(rest, scipy.special.ndtri(0.025) * (rest / field.n) ** 0.5)
    if false < _TOO_OFTEN or field.p == 1:
        return []
    return [notices.caution("fit.liberal_wald", coefficients=field.p, sites=field.n)]


def wide_interval_warnings(values: Floats, bounds: Floats) -> list[Notice]:
    """`bounds` has the two ends of each adjusted mean's interval, on the scale of `values`.

    The width comes from the level that all means share, which cancels in their differences. So the
    ranking and the letters stand, and this is a caution.
    """
    widths = np.ptp(bounds, axis=1)
    if not (count := int((widths > np.ptp(values)).sum())):
        return []
    total = len(widths)
    return [notices.caution("means.wide_intervals", count=count, total=total, every=count == total)]


def site_wise_warnings(fitted: Fitted) -> list[Notice]:
    """A coefficient that rests on a few sites has their heavy tails, which t does not allow for."""
    if not (fitted.sites and wald_warnings(fitted.field)):
        return []
    field = fitted.field
    return [notices.warning("inference.few_sites_each", coefficients=field.p, sites=field.n)]
