import json

import pytest
from numpy.testing import assert_allclose

from geoxr.core.estimation import survey
from tests.fields import changed, simulate
from tests.said import refused, stored, warned

pytestmark = pytest.mark.slow


def test_crv_and_trace_agree_with_brute_force(derived):
    for fitted, values in derived:
        options = json.loads(fitted.attrs["geoxr_fit"])["options"]
        scores = fitted.spatlm.select(**options).select_score[0]
        for name in values.keys() & {"crv", "trace"}:
            assert scores.sel(criterion=name) == pytest.approx(values[name], rel=1e-3)


@pytest.mark.parametrize("criterion", ["loglik", "aic", "bic", "crv", "trace", "rmse"])
def test_the_winner_becomes_the_fit(field, criterion):
    chosen = field.spatlm.select(criterion=criterion, kappa=[0.5, 1, 2.5])
    loss = chosen.select_score.sel(criterion=criterion) * (-1 if criterion == "loglik" else 1)
    best = int(loss.values.argmin())
    assert chosen.select_rank[best] == 1
    alone = field.spatlm.fit(kappa=[0.5, 1, 2.5][best])
    assert_allclose(chosen.fit_estimate, alone.fit_estimate)
    assert_allclose(chosen.spatlm.refit().fit_estimate, alone.fit_estimate)


def test_with_no_lists_it_tries_the_usual_models(field):
    names = field.spatlm.select().candidate.values.tolist()
    assert len(names) == 8
    assert {"exponential", "matern 2.5", "gaussian", "spherical"} <= set(names)


def test_equal_candidates_merge_and_families_share_one_search(field, monkeypatch):
    surveys, real = [], survey.survey
    monkeypatch.setattr(survey, "survey", lambda *given: surveys.append(1) or real(*given))
    chosen = field.spatlm.select(
        covariance=["exponential", "matern", "gaussian"],
        kappa=[0.5],
        family=["gaussian", "t", "slash"],
        eta=[0.1, 0.2],
    )
    assert (chosen.sizes["candidate"], len(surveys)) == (10, 2)
    alone = field.spatlm.fit(family="slash", eta=0.2)
    shared = chosen.sel(candidate="exponential, slash eta=0.2")
    assert_allclose(shared.select_estimate, alone.fit_estimate, rtol=1e-6)
    assert shared.select_score.sel(criterion="loglik") == pytest.approx(alone.fit_loglik.item())


def test_a_tie_goes_to_the_simpler_model_and_is_reported(field):
    chosen = field.spatlm.select(criterion="crv", family=["slash", "gaussian"], eta=[0.4, 0.1])
    assert chosen.select_rank.sel(candidate="exponential, gaussian") == 1
    assert stored(chosen, "select")["select.tie"].figures["criterion"] == "crv"


def test_a_failed_candidate_has_its_reason(field):
    with warned("select.some_failed"):
        chosen = field.spatlm.select(family=["t", "slash"], eta=[0.7])
    assert chosen.select_rank.values.tolist() == [0, 1]
    failed = stored(chosen, "select")["select.some_failed"]
    assert failed.severity == "caution"
    assert chosen.select_reason.values.tolist() == [str(failed.figures["reason"]), ""]
    with refused("select.none_fitted"):
        field.spatlm.select(family="t", eta=[0.7, 0.8])


def test_approximate_likelihoods_are_not_ranked_silently():
    ds = changed(simulate(100, nugget=0.05), [3, 30, 60], 10.0)
    with warned("select.unlike_likelihoods", by_likelihood=False):
        chosen = ds.spatlm.select(family=["gaussian", "t"], mixing="site", criterion="trimmed_rmse")
    assert chosen.select_approximate.values.tolist() == [False, True]
    assert stored(chosen, "select")["select.unlike_likelihoods"].severity == "caution"
    assert chosen.select_rank.values.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("options", "code", "figures"),
    [
        ({"kappa": []}, "select.empty_list", {"name": "kappa"}),
        ({"mixing": "site"}, "select.no_family_takes", {"option": "mixing"}),
        ({"mixing": "plot"}, "argument.unknown_choice", {"allowed": ["field", "site"]}),
        ({"family": "slash", "eta": 0.3, "df": [3, 4]}, "select.no_family_takes", {"option": "df"}),
        ({"kapa": [1]}, "option.unknown", {"name": "kapa"}),
        ({"criterion": "r2"}, "argument.unknown_choice", {"given": ["criterion", "'r2'"]}),
        ({"kappa": range(10**5)}, "select.too_many", {"limit": 1000}),
    ],
)
def test_bad_options(field, options, code, figures):
    with refused(code, **figures):
        field.spatlm.select(**options)


def test_trying_anisotropy_does_not_search_the_isotropic_model_again(monkeypatch):
    surveys, real = [], survey.survey
    monkeypatch.setattr(survey, "survey", lambda *given: surveys.append(1) or real(*given))
    simulate(710).spatlm.select(kappa=[0.5], anisotropy="auto", neighbors=10)
    assert len(surveys) == 1
