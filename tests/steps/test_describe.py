import numpy as np
import pytest
from scipy import stats

from tests.fields import changed
from tests.said import refused, stored


def test_the_statistics_pass_over_missing_values(field):
    ds = changed(changed(field, 0, np.nan), 8, 30.0).spatlm.describe()
    z = ds.z.to_series().dropna()
    expected = {
        "count": 59,
        "minimum": z.min(),
        "q1": z.quantile(0.25),
        "median": z.median(),
        "mean": z.mean(),
        "q3": z.quantile(0.75),
        "maximum": z.max(),
        "sd": z.std(),
        "cv": 100 * z.std() / z.mean(),
        "skewness": stats.skew(z),
        "kurtosis": stats.kurtosis(z),
    }
    own = ds.sel(describe_variable="z")
    assert own.describe_summary.to_series().to_dict() == pytest.approx(expected)
    assert own.describe_outlier.sel(site=9)
    assert not own.describe_outlier.sel(site=1)
    correlation = own.describe_correlation.sel(describe_variable_2="a").item()
    assert correlation == pytest.approx(z.corr(ds.a.to_series()))


def test_results_and_text_are_not_described(fitted):
    ds = fitted.assign(g=("site", ["p"] * 60)).spatlm.describe()
    assert ds.describe_variable.values.tolist() == ["a", "z"]


def test_infinite_values_are_reported(field):
    (notice,) = stored(changed(field, 0, np.inf, "a").spatlm.describe(), "describe").values()
    assert (notice.severity, notice.figures) == ("caution", {"names": ["a"]})


def test_it_needs_a_number(field):
    with refused("diagnostics.nothing_to_describe"):
        field.drop_vars(["a", "z"]).spatlm.describe()
