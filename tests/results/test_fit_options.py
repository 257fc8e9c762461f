import pytest

from tests.fields import named, simulate
from tests.said import refused

FIELD = simulate(20)
WRONG = [
    ({"covariance": "cubic"}, "argument.unknown_choice", {}),
    ({"kappa": 51}, "argument.bad_number", {"low": 0.1, "high": 50}),
    ({"family": "t"}, "fit_option.no_shape", {"family": "t"}),
    ({"family": "t", "eta": 0.5}, "argument.bad_number", {"name": "eta", "high": 0.5}),
    ({"family": "t", "eta": 0.2, "df": 4}, "fit_option.df_and_eta", {}),
    ({"family": "slash", "df": 4}, "fit_option.slash_df", {}),
    ({"df": 4}, "fit_option.gaussian_shape", {}),
    ({"mixing": "site"}, "fit_option.gaussian_mixing", {}),
    ({"family": "t", "df": 4, "method": "reml"}, "fit_option.reml_family", {}),
    ({"algorithm": "em", "method": "reml"}, "fit_option.reml_em", {}),
    ({"fixed": {"sill": 1}}, "argument.unknown_choice", {"given": ["fixed", "'sill'"]}),
    ({"fixed": {"range": 0}}, "argument.bad_number", {"low": 0, "closed": False}),
    ({"fixed": {"nugget": 0, "partial_sill": 0}}, "fit_option.no_variance", {}),
    ({"exclude": [99]}, "fit_option.unknown_sites", {"unknown": ["99"]}),
    ({"neighbors": 0}, "argument.bad_whole_number", {"name": "neighbors"}),
]


@pytest.mark.parametrize(("options", "code", "figures"), WRONG, ids=[named(w[0]) for w in WRONG])
def test_a_wrong_option_says_what_is_allowed(options, code, figures):
    with refused(code, **figures):
        FIELD.spatlm.fit(**options)


@pytest.mark.parametrize(
    "exclude", [3, [3], "3", [3.0], FIELD.site == 3, FIELD.site[2]], ids=range(6)
)
def test_sites_are_named_in_any_usual_way(exclude):
    assert FIELD.site[~FIELD.spatlm.fit(exclude=exclude).fit_used].values.tolist() == [3]
