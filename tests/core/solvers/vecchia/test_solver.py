import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geoxr
from geoxr import limits
from geoxr.core.estimation import maximum
from geoxr.core.solvers.vecchia import solver
from geoxr.results import fit_options
from tests.fields import COVARIANCES, FAMILIES, ROBUST, changed, held, named, simulate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "model", [*COVARIANCES, *FAMILIES[2:], {"method": "reml"}, ROBUST], ids=named
)
def test_with_every_neighbour_it_is_exact(model):
    ds = changed(simulate(50, seed=4), 7, 3.0)
    exact, whole = (
        ds.spatlm.fit(**model, neighbors=m).spatlm.cross_validate().spatlm.predict(spacing=200)
        for m in (None, 49)
    )
    assert whole.fit_loglik == pytest.approx(exact.fit_loglik.item(), abs=1e-5)
    for name in ("fit_estimate", "fit_stderr", "cv_error", "cv_sd", "pred_mean", "pred_sd"):
        assert_allclose(whole[name], exact[name], rtol=1e-3, atol=1e-3, err_msg=name)


def test_thirty_neighbours_lose_little_on_2000_sites():
    ds = simulate(2000, reach=100)
    exact, near = ds.spatlm.fit(), ds.spatlm.fit(neighbors=30)
    assert (exact.fit_neighbors, near.fit_neighbors) == (0, 30)
    assert 0 <= exact.fit_loglik - ds.spatlm.fit(fixed=held(near)).fit_loglik < 0.5
    assert_allclose(near.fit_stderr, exact.fit_stderr, rtol=0.15)


@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"method": "reml"},
        {"fixed": {"nugget": 0.2}},
        {"formula": "z ~ g"},
        {"formula": "a ~ 1"},
    ],
    ids=named,
)
def test_a_first_climb_on_a_sample_leads_to_the_same_maximum(model, monkeypatch):
    ds = simulate(900, reach=100)
    # The sample misses some of these levels.
    ds["g"] = "site", np.minimum(np.arange(900), 6).astype(str)
    plain = ds.spatlm.fit(**model, neighbors=10)
    monkeypatch.setattr(maximum, "_ROUGH_SITES", 0)
    monkeypatch.setattr(solver, "_STRATUM", 50)
    sampled = ds.spatlm.fit(**model, neighbors=10)
    assert sampled.fit_loglik == pytest.approx(plain.fit_loglik.item(), abs=1e-5)


def test_site_order_does_not_matter():
    ds = simulate(200)
    shuffled = ds.isel(site=np.random.default_rng(0).permutation(200))
    first, second = (each.spatlm.fit(neighbors=8).fit_estimate for each in (ds, shuffled))
    assert_allclose(first, second, rtol=1e-6)


def test_auto_chooses_by_size_and_the_exact_solver_has_a_limit(monkeypatch):
    monkeypatch.setattr(fit_options, "EXACT_BY_DEFAULT", 50)
    monkeypatch.setattr(limits, "EXACT_SITES", 55)
    assert [simulate(n).spatlm.fit().fit_neighbors for n in (50, 51)] == [0, 30]
    with pytest.raises(geoxr.GeoxrError, match="limited to 55 sites"):
        simulate(60).spatlm.fit(neighbors=None)


def test_a_small_job_never_loads_numba():
    code = (
        "import sys, geoxr; geoxr.datasets.load('meuse').spatlm.fit().spatlm.bootstrap(5)"
        ".spatlm.predict(); assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
