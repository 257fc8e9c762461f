"""`along`: the passes' errors, against the textbook's matrices and a field that is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import geoxr
from geoxr.results.state import State
from tests.said import refused

TRUTH = {
    "nugget": 0.1,
    "partial_sill": 1.0,
    "range": 60.0,
    "pass_variance": 1.0,
    "pass_range": 40.0,
}


def log(passes=10, readings=12, seed=0, errors=1.0):
    """A log, with the covariances of its field and of its readings."""
    random, (line, step) = (
        np.random.default_rng(seed),
        np.divmod(range(passes * readings), readings),
    )
    points = np.column_stack([9.0 * line, 4.0 * step]) + random.normal(0, 0.3, (len(line), 2))
    apart = cdist(points, points)
    signal = np.exp(-apart / 60)
    noise = errors * np.exp(-apart / 40) * (line[:, None] == line) + 0.1 * np.eye(len(line))
    field, error = (np.linalg.cholesky(m) @ random.normal(size=len(line)) for m in (signal, noise))
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": 20 + field + error})
    return table.assign(line=line, field=20 + field), signal, signal + noise


def kriged(sigma, cross, z):
    """Ordinary kriging's mean, and the variance that it explains."""
    solved, ones = np.linalg.solve(sigma, cross), np.linalg.solve(sigma, np.ones(len(z)))
    gap = 1 - solved.sum(axis=0)
    mean = z @ solved + gap * (z @ ones) / ones.sum()
    return mean, np.vecdot(solved.T, cross.T) - gap**2 / ones.sum()


TABLE, SIGNAL, SIGMA = log()
DS = geoxr.campaign(TABLE)


@pytest.mark.slow
@pytest.mark.parametrize(("neighbors", "error"), [(None, 1e-7), (30, 0.05)])
def test_the_map_leaves_the_passes_out_and_its_error_is_that_of_a_new_pass(neighbors, error):
    fit = DS.spatlm.fit("z ~ 1", along="line", fixed=TRUTH, neighbors=neighbors)
    mapped = fit.spatlm.predict(TABLE[["x", "y"]]).spatlm.cross_validate()
    mean, explained = kriged(SIGMA, SIGNAL, TABLE.z.to_numpy())
    assert_allclose(mapped.pred_mean, mean, atol=error)
    assert_allclose(mapped.fit_trend + mapped.fit_spatial, mean, atol=error)
    assert_allclose(mapped.pred_sd, np.sqrt(2.1 - explained), atol=error)
    missed = []
    for left in (TABLE.line.to_numpy() == each for each in range(10)):
        own = SIGMA[~left][:, ~left], SIGNAL[~left][:, left], TABLE.z[~left].to_numpy()
        missed += list(TABLE.z[left] - kriged(*own)[0])
    assert_allclose(mapped.cv_error, missed, atol=2 * error)
    rmse = np.sqrt(np.mean(np.square(missed)))
    assert mapped.pred_typical_error.item() == pytest.approx(rmse, abs=error)
    assert fit.spatlm.cross_validate(buffer=0).cv_score.sel(score="rmse") < 0.6 * rmse


@pytest.mark.slow
def test_realizations_spread_as_the_map_says():
    places = TABLE[["x", "y"]][::17]
    mapped = DS.spatlm.fit("z ~ 1", along="line", fixed=TRUTH).spatlm.predict(places)
    for noise, sd in [(False, mapped.pred_signal_sd), (True, mapped.pred_sd)]:
        drawn = mapped.spatlm.simulate(2000, seed=0, parameters="held", noise=noise)
        assert_allclose(drawn.sim_value.std("realization"), sd, rtol=0.06)


@pytest.mark.slow
def test_the_fit_is_a_maximum_and_maps_the_field_better():
    table = log(14, 12)[0]
    chosen = geoxr.campaign(table).spatlm.select("z ~ 1", along=[None, "line"])
    plain = chosen.spatlm.refit(along=None)
    assert chosen.parameter.values.tolist()[1:] == list(TRUTH)
    assert chosen.fit_aic.item() == pytest.approx(12 - 2 * chosen.fit_loglik.item())
    assert chosen.fit_loglik > chosen.spatlm.refit(fixed=TRUTH).fit_loglik > plain.fit_loglik
    own, other = ((ds.fit_trend + ds.fit_spatial - ds.field).std() for ds in (chosen, plain))
    assert own < 0.7 * other


@pytest.mark.slow
def test_passes_without_errors_give_the_plain_fit():
    ds = geoxr.campaign(log(seed=1, errors=0)[0])
    fit = ds.spatlm.fit("z ~ 1", along="line")
    assert fit.fit_loglik.item() == pytest.approx(
        ds.spatlm.fit("z ~ 1").fit_loglik.item(), abs=1e-5
    )
    assert np.isnan(fit.fit_estimate.sel(parameter="pass_range"))
    assert "along.no_errors" in set(fit.spatlm.table("notices")["code"])
    assert np.isfinite(fit.spatlm.predict(spacing=20).pred_typical_error)


def test_vecchia_takes_neighbours_from_the_pass_and_from_beside_it():
    # The readings of a pass are farther apart here than the passes are.
    table = TABLE.assign(x=TABLE.x / 9, y=TABLE.y * 5)
    fit = geoxr.campaign(table).spatlm.fit("z ~ 1", along="line", fixed=TRUTH, neighbors=10)
    solver = State.of(fit).fitted.solver
    own = (solver.rows.passes[solver.others] == solver.rows.passes[:, None]).sum(axis=1)
    assert (own == 3).all()
    assert all(len(set(row)) == 10 for row in solver.others.tolist())


def test_a_reading_without_a_pass_is_left_out():
    ds = DS.assign(line=DS.line.where(np.arange(120) != 7))
    assert ds.spatlm.fit("z ~ 1", along="line", fixed=TRUTH).fit_used.sum() == 119


@pytest.mark.parametrize(
    ("line", "code"), [(np.zeros(120), "along.one_pass"), (np.arange(120), "along.single_readings")]
)
def test_a_column_that_makes_no_passes_is_refused(line, code):
    with refused(code):
        DS.assign(line=("site", line)).spatlm.fit("z ~ 1", along="line")


def test_correlated_responses_are_refused():
    with refused("along.correlated"):
        DS.spatlm.fit("cbind(z, field) ~ 1", along="line", correlated="response")
