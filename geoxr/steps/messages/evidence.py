"""Warnings that a test claims more than the data show."""

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.field import Field
from geoxr.core.runtime.arrays import Floats, Integers

# A test at the 5% level is called unsound once it finds this share of effects that are not there.
_TOO_OFTEN = 0.08


def lr_warnings(field: Field, df: Integers) -> list[str]:
    """Under independent errors the statistic is n·log(1 + qF/(n − p)), which gives its level."""
    rest = field.n - field.p
    critical = np.expm1(scipy.special.chdtri(df, 0.05) / field.n) * rest / df
    false = scipy.special.fdtrc(df, rest, critical).max(initial=0)
    if false < _TOO_OFTEN:
        return []
    return [
        f"With {field.p:,} coefficients for {field.n:,} sites, the likelihood-ratio p-values are "
        f"too small: at the 5% level, a test finds an effect that is not there up to about "
        f"{false:.0%} of the time. Use anova()."
    ]


def wald_warnings(field: Field) -> list[str]:
    """Under independent errors, ML's Wald statistic is t times √(n/(n − p))."""
    rest = field.n - field.p
    false = 2 * scipy.special.stdtr(rest, scipy.special.ndtri(0.025) * (rest / field.n) ** 0.5)
    if false < _TOO_OFTEN or field.p == 1:
        return []
    return [
        f"With {field.p:,} coefficients for {field.n:,} sites, ML's standard errors and Wald "
        "p-values are too small. Use anova(), means() and intervals()."
    ]


def wide_interval_warnings(field: Field, bounds: Floats) -> list[str]:
    """`bounds` has the two ends of each adjusted mean's interval, on the modelled scale."""
    widths = np.ptp(bounds, axis=1)
    if not (count := int((widths > np.ptp(field.y)).sum())):
        return []
    which = "every mean" if count == len(widths) else f"{count:,} of the {len(widths):,} means"
    return [
        f"The interval of {which} is wider than the span of all the data, so it says next to "
        "nothing. Compare the levels by their differences and letters, which do not rest on the "
        "level of the field as a whole."
    ]


def site_wise_warnings(fitted: Fitted) -> list[str]:
    """A coefficient that rests on a few sites has their heavy tails, which t does not allow for."""
    if not (fitted.sites and wald_warnings(fitted.field)):
        return []
    return [
        f"With a site-wise fit of {fitted.field.p:,} coefficients to {fitted.field.n:,} sites, "
        "each rests on few samples, so the largest differences can look surer than they are. Check "
        "them by a fit with Gaussian errors, without any samples that are wrong."
    ]
