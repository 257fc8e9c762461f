"""Maps with separate grounds, ar1, two structures and known errors, against dense formulas."""

import functools

import numpy as np
import pandas as pd
import pytest

import geoxr
from tests.said import heard, refused, stored, warned

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")

BASIC = {"nugget": 0.3, "partial_sill": 1.0, "range": 2.0}
OWN = {"nugget[A]": 0.2, "partial_sill[A]": 1.0, "range[A]": 2.0}
OWN |= {"nugget[B]": 0.6, "partial_sill[B]": 2.5, "range[B]": 1.2}
AR1 = {"nugget": 0.3, "partial_sill": 1.0, "rho_x": 0.7, "rho_y": 0.4}
SHARED = {"within": "trial", "shared": "trial"}
MODELS = {
    "own": {"within": "trial", "fixed": OWN},
    "shared": SHARED | {"fixed": BASIC},
    "ar1": SHARED | {"covariance": "ar1", "fixed": AR1},
    "competition": SHARED | {"covariance": "ar1", "fixed": AR1 | {"rho_y": -0.4}},
    "nested": SHARED | {"structures": 2, "fixed": BASIC | {"partial_sill_2": 0.5, "range_2": 7.0}},
    "known": SHARED | {"error_sd": "sd", "fixed": BASIC},
}
BOTH = pytest.mark.parametrize("neighbors", [None, pytest.param(41, marks=pytest.mark.slow)])
EACH = pytest.mark.parametrize("model", MODELS)


def table(shift=0.0):
    """Two trials of 7 × 6 plots, each with a gap at (3, 4). `shift` moves the second east."""
    rng = np.random.default_rng(5)
    rows = [(t, x, 2.0 * y) for t in "AB" for x in np.arange(7.0) for y in range(6)]
    frame = pd.DataFrame(rows, columns=["trial", "x", "y"]).query("x != 3 or y != 4")
    second = frame.trial == "B"
    frame["clay"] = np.sin(frame.x / 2 + 3 * second) + 10 * second + rng.normal(0, 0.1, len(frame))
    frame["z"] = (
        0.3 * frame.clay + np.cos(frame.y / 3 + 2 * second) + rng.normal(0, 0.6, len(frame))
    )
    frame["sd"] = rng.uniform(0.1, 1.5, len(frame))
    frame["x"] += shift * second
    return frame.reset_index(drop=True)


SITES = table()


@functools.cache
def fitted(model, neighbors=None, shift=0.0):
    options = {"covariance": "exponential", "neighbors": neighbors} | MODELS[model]
    return geoxr.campaign(table(shift), x="x", y="y").spatlm.fit("z ~ clay", **options)


def value(model, name, rows):
    fixed = MODELS[model]["fixed"]
    return np.array([fixed.get(f"{name}[{t}]", fixed.get(name, 0.0)) for t in rows.trial])


def signal(model, a, b):
    dx, dy = (np.abs(a[k].to_numpy()[:, None] - b[k].to_numpy()) for k in "xy")
    own = {k: value(model, k, a)[:, None] for k in (*AR1, "range", "partial_sill_2", "range_2")}
    if own["rho_x"].any():
        found = own["partial_sill"] * own["rho_x"] ** dx * own["rho_y"] ** (dy / 2)
    else:
        found = own["partial_sill"] * np.exp(-np.hypot(dx, dy) / own["range"])
        if own["range_2"].any():
            found += own["partial_sill_2"] * np.exp(-np.hypot(dx, dy) / own["range_2"])
    return found * (a.trial.to_numpy()[:, None] == b.trial.to_numpy())


def noise(model, rows):
    return value(model, "nugget", rows) + (model == "known") * rows.sd.to_numpy() ** 2


def kriged(model, places, sites=SITES):
    """Universal kriging of the signal: the mean, and the covariance of the errors."""
    inverse = np.linalg.inv(signal(model, sites, sites) + np.diag(noise(model, sites)))
    own, new = (np.column_stack([np.ones(len(each)), each.clay]) for each in (sites, places))
    cross, spread = signal(model, places, sites), np.linalg.inv(own.T @ inverse @ own)
    gap = new - cross @ inverse @ own
    mean = (cross @ inverse + gap @ spread @ own.T @ inverse) @ sites.z.to_numpy()
    return mean, signal(model, places, places) - cross @ inverse @ cross.T + gap @ spread @ gap.T


def places_for(model):
    places = pd.DataFrame(
        {"trial": list("BABABB"), "x": [3.0, 3, 1, 6, 4, 8], "y": [4.0, 4, 2, 10, 4, 6]}
    )
    places["clay"] = [9.0, 0.5, 10, 1, 9.5, 10]
    places["x"] += [0, 0, 0.5, 0.3, 0, 0]
    if model != "competition":
        places["y"] += [0, 0, 0.7, 0, 0.4, 0]
    if model != "own":
        new = places[:3].assign(trial=["C", "D", "C"])
        places = pd.concat([places, new], ignore_index=True)
    return places


@BOTH
@EACH
def test_kriging_and_the_average_match_the_dense_formulas(model, neighbors):
    places = places_for(model)
    mapped, (mean, errors) = fitted(model, neighbors).spatlm.predict(places), kriged(model, places)
    exact = neighbors is None
    close = functools.partial(np.testing.assert_allclose, atol=1e-7 if exact else 5e-3)
    close(mapped.pred_mean, mean)
    close(mapped.pred_signal_sd**2, errors.diagonal())
    close(mapped.pred_sd**2, errors.diagonal() + value(model, "nugget", places))
    assert ("map.new_ground" in stored(mapped, "predict")) == (model != "own")
    sd = mapped.spatlm.average().average_sd.item()
    assert sd == pytest.approx(errors.mean() ** 0.5, rel=1e-7 if exact else 0.06)


@BOTH
@EACH
def test_draws_have_the_covariance_of_the_errors(model, neighbors):
    places, count = places_for(model), 3000
    mapped, (mean, errors) = fitted(model, neighbors).spatlm.predict(places), kriged(model, places)
    draws = mapped.spatlm.simulate(count, seed=1, parameters="held").sim_value.to_numpy()
    errors += np.diag(value(model, "nugget", places))
    sd = errors.diagonal() ** 0.5
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 4 / count**0.5
    assert np.abs((np.cov(draws.T) - errors) / np.outer(sd, sd)).max() < 4 * (2 / count) ** 0.5


@BOTH
@EACH
@pytest.mark.parametrize("leaving", [{}, {"buffer": 2.1}, {"buffer": 1e6}, {"groups": "trial"}])
def test_held_out_samples_match_the_dense_formulas(model, neighbors, leaving):
    found = fitted(model, neighbors).spatlm.cross_validate(**leaving)
    reach = leaving.get("buffer", np.inf if leaving else 0)
    for at in (0, 30, 60):
        site = SITES.iloc[[at]]
        near = np.hypot(SITES.x - site.x.item(), SITES.y - site.y.item()) <= reach
        mean, errors = kriged(model, site, SITES[~(near & (SITES.trial == site.trial.item()))])
        expected = site.z.item() - mean[0], (errors[0, 0] + noise(model, site)[0]) ** 0.5
        own = found.cv_error[at].item(), found.cv_sd[at].item()
        assert own == pytest.approx(expected, abs=1e-6 if neighbors is None else 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["own", "ar1"])
def test_overlapping_grounds_are_mapped_one_at_a_time(model):
    with warned("map.one_ground", name="trial", level="A"):
        first = fitted(model).spatlm.predict(spacing=0.9, covariates={"clay": 5})
    with heard() as said:
        second = fitted(model).spatlm.predict(spacing=0.9, covariates={"clay": 5, "trial": "B"})
    assert "map.one_ground" not in said
    for mapped, trial in ((first, "A"), (second, "B")):
        cells = mapped.pred_mean.to_dataframe().dropna().reset_index()
        cells = cells.rename(columns={"grid_x": "x", "grid_y": "y"}).assign(trial=trial, clay=5)
        mean, errors = kriged(model, cells)
        np.testing.assert_allclose(cells.pred_mean, mean, atol=1e-7)
        assert mapped.spatlm.average().average_sd.item() == pytest.approx(errors.mean() ** 0.5)
        left = fitted(model).spatlm.cross_validate().cv_error[(SITES.trial == trial).to_numpy()]
        assert mapped.pred_typical_error.item() == pytest.approx((left**2).mean().item() ** 0.5)


def test_fields_apart_are_mapped_together_without_the_land_between():
    with heard() as said:
        mapped = fitted("own", shift=40.0).spatlm.predict(spacing=1, covariates={"clay": 5})
    assert not {"map.one_ground", "map.empty_hull"} & said.keys()
    cells = mapped[["pred_mean", "pred_given_trial"]].to_dataframe().dropna().reset_index()
    cells = cells.rename(columns={"grid_x": "x", "grid_y": "y", "pred_given_trial": "trial"})
    assert len(cells) == 2 * 6 * 10
    assert ((cells.x > 40) == (cells.trial == "B")).all()
    mean, errors = kriged("own", cells.assign(clay=5), table(40.0))
    np.testing.assert_allclose(cells.pred_mean, mean, atol=1e-7)
    assert mapped.spatlm.average().average_sd.item() == pytest.approx(errors.mean() ** 0.5)


def test_fields_side_by_side_leave_no_strip_between_them():
    mapped = fitted("own", shift=7.0).spatlm.predict(spacing=0.5, covariates={"clay": 5})
    assert mapped.pred_mean.notnull().all()
    assert set(mapped.pred_given_trial.to_numpy().ravel()) == {"A", "B"}


@pytest.mark.slow
def test_a_covariate_is_interpolated_on_its_own_ground_and_without_the_known_errors():
    known, plain = (
        fitted(model).spatlm.predict(spacing=1, covariates={"trial": "B"})
        for model in ("known", "shared")
    )
    truth = 10 + np.sin(known.grid_x / 2 + 3)
    assert abs(known.pred_covariate_clay - truth).max() < 0.3
    np.testing.assert_allclose(known.pred_covariate_clay, plain.pred_covariate_clay, atol=1e-6)
    draws = known.spatlm.simulate(500, seed=0, parameters="held").sim_value
    assert (draws.std("realization") / known.pred_sd).mean() == pytest.approx(1, abs=0.03)


def test_a_new_ground_needs_shared_parameters():
    with refused("map.unknown_ground", level="C"):
        fitted("own").spatlm.predict(places_for("shared"))
    with refused("map.unknown_ground", level="C"):
        fitted("own").spatlm.predict(spacing=1, covariates={"trial": "C", "clay": 5})


def test_a_negative_correlation_has_no_map_between_plots():
    for at in (None, places_for("ar1")):
        with refused("map.between_plots"):
            fitted("competition").spatlm.predict(at)


@pytest.mark.slow
def test_an_analysis_skips_a_map_that_has_no_meaning(tmp_path):
    plots = SITES.query("trial == 'A'")
    root = np.linalg.cholesky(signal("competition", plots, plots) + 0.01 * np.eye(41))
    plots.assign(z=root @ np.random.default_rng(0).normal(size=41)).to_csv(
        tmp_path / "plots.csv", index=False
    )
    skip = ["variogram", "intervals", "influence", "bootstrap", "cross_validate", "report"]
    options = {"covariance": "ar1", "skip": skip}
    with warned("analysis.skipped_failing", step="predict"):
        found = geoxr.analyze(tmp_path / "plots.csv", formula="z ~ clay", **options)
    assert "fit_estimate" in found
    assert "pred_mean" not in found


def test_influence_follows_a_place_on_the_ground_that_is_named():
    def measure(ds, **at):
        found = ds.spatlm.influence(at or None, scheme="additive")
        values = found.influence_value.sel(measure="predictor", objective="likelihood")
        return values.to_numpy().ravel(), "map.influence_ground" in stored(found, "influence")

    # With the covariance held, a site moves the prediction through the coefficients alone.
    inverse = np.linalg.inv(signal("shared", SITES, SITES) + np.diag(noise("shared", SITES)))
    design = np.column_stack([np.ones(len(SITES)), SITES.clay])
    weights = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)
    for trial in "ABC":
        place = pd.DataFrame({"x": [2.5], "y": [3.0], "clay": [4.0], "trial": [trial]})
        pull = ([1, 4] - signal("shared", place, SITES)[0] @ inverse @ design) @ weights
        found, noted = measure(fitted("shared"), **place.to_dict("list"))
        np.testing.assert_allclose(found, np.abs(pull) / np.linalg.norm(pull), atol=1e-8)
        assert not noted
    assert measure(fitted("competition"))[1]
