"""Summary statistics of a sample."""

import numpy as np

from geoxr.core.runtime.arrays import Flags, Floats


def summarize(values: Floats) -> dict[str, float]:
    """The statistics of the finite values. Kurtosis is the excess over a normal sample's.

    >>> summarize(np.array([1.0, 2.0, 6.0, np.nan]))["median"]
    2.0
    """
    values = values[np.isfinite(values)]
    count = len(values)
    values = values if count else np.array([np.nan])
    minimum, q1, median, q3, maximum = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    mean = values.mean() if minimum < maximum else minimum
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.sum((values - mean) ** 2) / np.float64(count - 1))
        statistics = {
            "count": count,
            "minimum": minimum,
            "q1": q1,
            "median": median,
            "mean": mean,
            "q3": q3,
            "maximum": maximum,
            "sd": sd,
            "cv": 100 * sd / abs(mean) if mean else np.nan,
        }
    return {name: float(value) for name, value in statistics.items()} | shape(values)


def shape(values: Floats) -> dict[str, float]:
    """The skewness and the excess kurtosis, which are NaN if the values are all alike."""
    centred = values - (values.mean() if np.ptp(values) else values[0])
    with np.errstate(all="ignore"):
        standard = centred / np.sqrt(np.mean(centred**2))
    square = standard**2
    return {
        "skewness": float(np.mean(square * standard)),
        "kurtosis": float(np.mean(square**2) - 3),
    }


def boxplot_outliers(values: Floats, q1: Floats, q3: Floats) -> Flags:
    """The values more than 1.5 interquartile ranges beyond a quartile."""
    reach = 1.5 * (q3 - q1)
    outliers: Flags = (values < q1 - reach) | (values > q3 + reach)
    return outliers


def has_heavy_tails(values: Floats) -> bool:
    """Whether the excess kurtosis is both large, and four standard errors above zero."""
    return shape(values)["kurtosis"] > max(1.0, 4 * (24 / len(values)) ** 0.5)
