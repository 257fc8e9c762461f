import pytest

from geoxr.core.estimation import survey
from tests.fields import COVARIANCES, named, simulate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("model", COVARIANCES, ids=named)
@pytest.mark.parametrize("seed", [0])
def test_a_survey_on_patches_finds_the_maximum_of_a_whole_one(model, seed, monkeypatch):
    ds = simulate(280, seed, reach=60)
    whole = ds.spatlm.fit(**model).fit_loglik.item()
    monkeypatch.setattr(survey, "_EXACT_SITES", 100)
    assert ds.spatlm.fit(**model).fit_loglik == pytest.approx(whole, abs=1e-4)
