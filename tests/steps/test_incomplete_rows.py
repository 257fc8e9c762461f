"""Maps from sites that lack the response or a covariate."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy
import shapely
import xarray as xr

import geoxr
from geoxr.core import incomplete
from geoxr.results.incomplete import Incomplete, drawn_sites
from geoxr.results.prediction import MapError
from geoxr.results.state import State
from geoxr.steps.mapping.interpolation import Interpolation

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")]
SQUARE = shapely.box(0, 0, 100, 100)
CELLS = np.stack(np.meshgrid(*[np.arange(5.0, 100, 10)] * 2), axis=-1).reshape(-1, 2)
HELD = {"nugget": 0.1, "partial_sill": 0.5, "range": 25.0}


def exponential(a, b, sill, reach):
    return sill * np.exp(-scipy.spatial.distance.cdist(a, b) / reach)


def field(seed=0, both=40, response=60, covariate=30):
    """The sites in that order, and the truth at the cells."""
    random, n = np.random.default_rng(seed), both + response + covariate
    points = np.vstack([random.uniform(0, 100, (n, 2)), CELLS])

    def draw(nugget, sill, reach):
        matrix = exponential(points, points, sill, reach) + nugget * np.eye(len(points))
        return np.linalg.cholesky(matrix) @ random.standard_normal(len(points))

    a = 8 + draw(0.05, 1.0, 30.0)
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "a": a})
    table["z"] = 3 + 1.5 * a + draw(*HELD.values())
    sites = table[:n].copy()
    sites.loc[both : both + response - 1, "a"] = np.nan
    sites.loc[both + response :, "z"] = np.nan
    return sites, table[n:]


def mapped(table, formula="z ~ a", covariates=None, **options):
    fitted = geoxr.campaign(table).spatlm.fit(formula, **options)
    return fitted.spatlm.predict(spacing=10, boundary=SQUARE, covariates=covariates)


def codes(ds):
    return {each["code"] for each in json.loads(ds.attrs["geoxr_predict"])["notices"]}


def kriged(points, values, places, parameters):
    """Ordinary kriging, and the covariance of its errors."""
    nugget, sill, reach = parameters
    n = len(points)
    system = np.ones((n + 1, n + 1))
    system[:n, :n], system[n, n] = exponential(points, points, sill, reach) + nugget * np.eye(n), 0
    ties = np.vstack([exponential(points, places, sill, reach), np.ones(len(places))])
    weights = np.linalg.solve(system, ties)
    errors = exponential(places, places, sill, reach) + nugget * np.eye(len(places))
    return values @ weights[:n], errors - ties.T @ weights


SITES, TRUTH = field()


@pytest.fixture(scope="module")
def plain():
    return mapped(SITES, fixed=HELD)


@pytest.mark.parametrize("given", [False, True])
def test_the_map_is_universal_kriging_with_the_covariate_error_in_sigma(plain, given):
    ds = plain.spatlm.predict(TRUTH[["x", "y", "a"]]) if given else plain
    stored = json.loads(ds.attrs["geoxr_predict"])["interpolation"]
    stored = stored["at_sites"] if given else stored
    known, points = SITES.dropna(subset="a"), np.vstack([SITES[["x", "y"]][:100], CELLS])
    lacking = slice(40, 100 if given else 200)
    a, errors = kriged(
        known[["x", "y"]], known.a.to_numpy(), points[lacking], stored["covariances"]["a"]
    )
    design = np.column_stack([np.ones(200), np.concatenate([SITES.a[:100], TRUTH.a])])
    design[lacking, 1] = a
    sigma = exponential(points, points, 0.5, 25.0) + 0.1 * np.eye(200)
    sigma[lacking, lacking] += ds.fit_estimate.sel(parameter="a").item() ** 2 * errors
    system = np.block([[sigma[:100, :100], design[:100]], [design[:100].T, np.zeros((2, 2))]])
    ties = np.vstack([sigma[:100, 100:], design[100:].T])
    weights = np.linalg.solve(system, ties)
    variance = sigma.diagonal()[100:] - (weights * ties).sum(axis=0)
    np.testing.assert_allclose(ds.pred_mean.values.ravel(), SITES.z[:100] @ weights[:100], 1e-5)
    np.testing.assert_allclose(ds.pred_sd.values.ravel() ** 2, variance, 1e-4)
    assert "incomplete.responses" in codes(ds)
    assert ("incomplete.covariates" in codes(ds)) != given


def test_the_fit_stays_that_of_the_complete_rows_and_excluded_sites_stay_out(plain):
    alone = mapped(SITES[:40], fixed=HELD)
    np.testing.assert_array_equal(plain.fit_estimate, alone.fit_estimate)
    without = mapped(SITES, fixed=HELD, exclude=plain.site.values[40:])
    np.testing.assert_array_equal(without.pred_mean, alone.pred_mean)
    np.testing.assert_array_equal(without.pred_sd, alone.pred_sd)
    assert not {"incomplete.responses", "incomplete.covariates"} & codes(without)


def test_copies_and_rows_that_the_formula_cannot_take_add_nothing():
    extra = pd.DataFrame({"x": [3.0, 7.0, np.nan], "y": 4.0, "a": [-1, np.nan, 8], "z": np.nan})
    extra.loc[1, "z"] = -5.0
    table = pd.concat([SITES, SITES.iloc[[0, 50, 110]], extra], ignore_index=True)
    usual, more = (mapped(each, "log(z) ~ log(a)") for each in (SITES, table))
    np.testing.assert_allclose(more.pred_mean, usual.pred_mean, 1e-9)
    np.testing.assert_allclose(more.pred_sd, usual.pred_sd, 1e-9)


def test_the_outline_and_the_typical_error_take_in_the_responses():
    table = SITES[SITES.a.isna() | (SITES.x < 50)]
    ds = geoxr.campaign(table).spatlm.fit("z ~ a").spatlm.predict(spacing=10)
    assert ds.pred_mean.where(ds.grid_x > 70).count() > 10
    assert MapError.of(ds).sites == table.z.count()


@pytest.mark.parametrize("buffer", [None, 8])
def test_cross_validation_hides_what_a_place_would_lack(plain, buffer):
    found = plain.spatlm.cross_validate("mapped", buffer=buffer).isel(site=0)
    place = SITES.iloc[0]
    gone = np.hypot(SITES.x - place.x, SITES.y - place.y).to_numpy() <= (buffer or 0)
    cell = shapely.Point(place.x, place.y).buffer(0.5)
    rest = plain.spatlm.refit(exclude=plain.site.values[gone])
    rest = rest.spatlm.predict(spacing=1, boundary=cell)
    sd = rest.pred_sd.item()
    assert found.cv_error.item() == pytest.approx(place.z - rest.pred_mean.item(), abs=0.15 * sd)
    assert found.cv_sd.item() == pytest.approx(sd, rel=0.1)


def test_the_findings_say_what_was_missing_and_the_samples_are_drawn(plain):
    stored = json.loads(plain.attrs["geoxr_predict"])["interpolation"]["incomplete"]
    assert stored == {"responses": 60, "lacking": ["a"], "others": 30}
    drawn, _, values = drawn_sites(plain)
    np.testing.assert_array_equal(drawn, SITES.z.notna())
    np.testing.assert_array_equal(values[40:], SITES.z[40:])


def test_patches_give_nearly_the_exact_map(monkeypatch):
    table = field(1, 150, 400, 20)[0]
    exact = mapped(table, fixed=HELD)
    monkeypatch.setattr(incomplete, "EXACT_ROWS", 0)
    near = exact.spatlm.predict(spacing=10, boundary=SQUARE)
    assert 0 < abs((near.pred_mean - exact.pred_mean) / exact.pred_sd).max() < 0.15
    np.testing.assert_allclose(near.pred_sd, exact.pred_sd, 0.02)


def variant(name):
    table, random = SITES.copy(), np.random.default_rng(2)
    table["block"] = np.where(table.index % 17, (table.y // 25).astype(int).astype(str), None)
    table.loc[[45, 46, 47], "block"] = "new"
    table["z"] += table.y // 25 % 2 * 2
    table["side"] = np.where(table.x < 50, "west", "east")
    table["soil"] = np.where(table.a.isna(), None, np.where(table.y < 50, "clay", "sand"))
    table["rate"] = np.where(table.index % 9, random.integers(3, size=len(table)), np.nan)
    table["sd"] = random.uniform(0.1, 0.4, len(table))
    formula, options = {
        "vecchia": ("z ~ a", {"neighbors": 15}),
        "random": ("z ~ a + (1 | block)", {}),
        "within": ("z ~ a", {"within": "side"}),
        "boxcox": ("z ~ log(a)", {"boxcox": 0.5, "error_sd": "sd"}),
        "factor": ("z ~ a + soil", {"family": "t", "df": 4}),
        "held": ("z ~ a + rate", {"covariates": {"rate": 1}}),
        "covariate alone": ("z ~ a", {"exclude": np.arange(41, 101)}),
    }[name]
    return mapped(table.set_axis(table.index + 1), formula, **options)


@pytest.mark.parametrize("name", ["vecchia", "random", "within", "boxcox", "covariate alone"])
def test_realizations_and_averages_agree_with_the_map(name):
    ds = variant(name)
    assert ("incomplete.responses" in codes(ds)) == (name != "covariate alone")
    assert 0.85 <= MapError.of(ds).coverage <= 1
    drawn = ds.spatlm.simulate(400, seed=1, parameters="held").sim_value
    modelled = scipy.special.boxcox(drawn, 0.5) if name == "boxcox" else drawn
    reduced = (modelled - ds.pred_mean) / ds.pred_sd
    assert abs(reduced.mean("realization")).max() < 0.2
    assert reduced.std() == pytest.approx(1, abs=0.03)
    if name in ("within", "covariate alone"):
        means = ds.spatlm.simulate(400, seed=1, parameters="held", noise=False).sim_value
        spread = means.mean(["grid_x", "grid_y"]).std().item()
        assert ds.spatlm.average().average_sd.item() == pytest.approx(spread, rel=0.15)


def test_heavy_tails_discount_an_outlier_that_lacks_its_covariate():
    table = SITES.copy()
    table.loc[50, "z"] += 40
    usual, spiked = (mapped(t, family="t", df=4, mixing="site", fixed=HELD) for t in (SITES, table))
    assert abs(spiked.pred_mean - usual.pred_mean).max() < usual.pred_sd.mean()


def test_intervals_cover_and_the_typical_error_is_the_real_one():
    covered, errors, stated = [], [], []
    for seed in range(8):
        sites, truth = field(seed, 60, 120, 40)
        ds = mapped(sites)
        error = ds.pred_mean.values.ravel() - truth.z.to_numpy()
        covered.append(abs(error) < 1.96 * ds.pred_sd.values.ravel())
        errors.append(error)
        stated.append(ds.pred_typical_error.item())
    assert 0.92 < np.mean(covered) < 0.97
    assert np.mean(stated) == pytest.approx(np.std(errors), rel=0.1)


def test_a_map_from_an_earlier_release_keeps_to_the_complete_rows(plain):
    state = State.of(plain)
    earlier = Interpolation.of(state, ["a"], {}).record
    again = Interpolation.of(state, ["a"], {}, earlier, Incomplete.of(plain, state))
    assert again.share.field.n == 40
    assert again.record == earlier


def test_cook_is_mapped_as_well_with_its_soil_as_without():
    farm = geoxr.datasets.load("cook").sel(year=[1999, 2000])
    soil, none = (
        farm.spatlm.fit(formula).spatlm.predict(spacing=20).pred_typical_error
        for formula in ("yield ~ pH + carbon", "yield ~ 1")
    )
    assert (soil <= 1.02 * none).all()


def test_walker_lake_borrows_from_the_sites_without_a_response(shared):
    folder = shared / "data" / "external" / "responses"
    sites, truth = (pd.read_csv(folder / f"{name}.csv") for name in ("walker", "walker_truth"))
    fitted = geoxr.campaign(sites.drop(columns="Id"), x="X", y="Y").spatlm.fit("U ~ V")
    ds = fitted.spatlm.predict(spacing=10, boundary=shapely.box(0, 0, 260, 300))
    found = ds.pred_mean.sel(grid_x=xr.DataArray(truth.X), grid_y=xr.DataArray(truth.Y))
    assert np.abs(found.values - truth.U).mean() <= 260
