import pytest

from geoxr import GeoxrError
from tests.fields import named, simulate

FIELD = simulate(20)
WRONG = [
    ({"covariance": "cubic"}, "Choose from"),
    ({"kappa": 51}, "from 0.1 to 50"),
    ({"family": "t"}, "needs df or eta"),
    ({"family": "t", "eta": 0.5}, "between 0 and 0.5"),
    ({"family": "t", "eta": 0.2, "df": 4}, "not both"),
    ({"family": "slash", "df": 4}, "takes eta"),
    ({"df": 4}, "Gaussian family has no"),
    ({"family": "t", "df": 4, "method": "reml"}, "REML is for the Gaussian"),
    ({"fixed": {"sill": 1}}, "partial_sill"),
    ({"fixed": {"range": 0}}, "above 0"),
    ({"fixed": {"nugget": 0, "partial_sill": 0}}, "cannot both"),
    ({"exclude": [99]}, "no site's label"),
    ({"neighbors": 0}, "whole number"),
]


@pytest.mark.parametrize(("options", "message"), WRONG, ids=[named(each) for each, _ in WRONG])
def test_a_wrong_option_says_what_is_allowed(options, message):
    with pytest.raises(GeoxrError, match=message):
        FIELD.spatlm.fit(**options)


@pytest.mark.parametrize(
    "exclude", [3, [3], "3", [3.0], FIELD.site == 3, FIELD.site[2]], ids=range(6)
)
def test_sites_are_named_in_any_usual_way(exclude):
    assert FIELD.site[~FIELD.spatlm.fit(exclude=exclude).fit_used].values.tolist() == [3]
