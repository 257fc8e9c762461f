import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geoxr.core.refits import bootstrap
from geoxr.core.refits.polynomial import Polynomials
from geoxr.results.state import State
from tests.fields import named, simulate

pytestmark = pytest.mark.slow


def test_polynomials_find_the_maxima_of_smooth_functions_and_stop_at_a_face():
    polynomials = Polynomials.within(np.array([1.0, 2.0]), 14.0)
    centres = np.array([[0.3, -0.2], [-0.6, 0.5], [1.4, 0.1]])
    values = -np.cosh(polynomials.nodes[:, None] - centres).sum(axis=2)
    places, settled = polynomials.maxima(values, np.zeros(2))
    assert settled.all()
    assert_allclose(places, centres.clip(-1, 1), atol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"method": "reml", "formula": "z ~ a + (1 | g)"},
        {"fixed": {"nugget": 0.3}, "family": "t", "df": 50},
        {"fixed": {"nugget": 0}, "anisotropy": "estimate"},
    ],
    ids=named,
)
def test_replicates_that_share_their_factors_are_the_refits(model, monkeypatch):
    ds = simulate(1200, reach=60, nugget=0 if "anisotropy" in model else 0.3)
    ds["x"] = ds.x * (1 + ("anisotropy" in model))
    ds["g"] = "site", np.arange(1200) % 20
    ds["z"] = ds.z + 0.4 * np.sin(ds.g) * ("formula" in model)
    fitted, climbs = ds.spatlm.fit(**model, neighbors=8), []
    climb = bootstrap.estimate_again
    monkeypatch.setattr(
        bootstrap, "estimate_again", lambda *given: climbs.append(1) or climb(*given)
    )
    boot = fitted.spatlm.bootstrap(2, resampling="parametric", seed=1, keep_samples=True)
    assert len(climbs) <= 1
    own = State.of(fitted).fitted
    for at, sample in enumerate(boot.boot_sample.values[0]):
        response = sample - own.field.basis @ own.field.offset
        again = climb(own, own.field.with_response(response), own.solver)
        assert abs((boot.boot_estimate[0, at] - again.estimate) / fitted.fit_stderr).max() < 0.03
        assert boot.boot_loglik[0, at] == pytest.approx(again.loglik, abs=5e-3)


def test_a_replicate_does_not_depend_on_how_the_run_is_divided():
    fitted = simulate(800, reach=60).spatlm.fit(neighbors=8)
    few, more = (fitted.spatlm.bootstrap(n, seed=1, chunks=c) for n, c in [(2, 1), (5, None)])
    assert_array_equal(few.boot_estimate, more.boot_estimate[:, :2])
