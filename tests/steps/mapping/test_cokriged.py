import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import geoxr
from geoxr.broadcast.labels.slices import unpacked
from geoxr.core.holdout import errors
from geoxr.core.holdout.gaps import matching_buffer
from geoxr.core.solvers.choice import solver_for
from geoxr.results.prediction import MapError
from geoxr.results.whole import Part
from tests.said import refused

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")]
FORMULA, SITES = "cbind(a, b) ~ c + (1 | block)", 70


@pytest.fixture(scope="module")
def table():
    """`a` has the first 30 sites, and `b` all but the first 10."""
    random = np.random.default_rng(0)
    points, c = random.uniform(0, 100, (SITES, 2)), random.normal(size=SITES)
    patterns = np.linalg.cholesky(np.exp(-cdist(points, points) / 30))
    values = patterns @ random.normal(size=(SITES, 2)) @ [[1, 1], [0.3, 0]] + 10 + c[:, None]
    block = np.arange(SITES) % 4
    values += 0.2 * random.normal(size=(SITES, 2)) + random.normal(size=(4, 2))[block]
    values[30:, 0] = values[:10, 1] = np.nan
    columns = dict(zip("xyab", np.column_stack([points, values]).T, strict=True))
    strip = (points[:, 0] // 25).astype(int)
    return pd.DataFrame(columns | {"c": c, "block": np.array([*"pqrs"])[block], "strip": strip})


@pytest.fixture(scope="module")
def fitted(table):
    return geoxr.campaign(table).spatlm.fit(FORMULA, correlated="response")


@pytest.fixture(scope="module")
def mapped(fitted):
    return fitted.spatlm.predict(spacing=10)


def first_part(fitted):
    return Part.of_all([unpacked(fitted.isel(response=at)) for at in range(2)], "predict")[0]


class Textbook:
    """Universal cokriging of long tables, which have each row's `response`."""

    def __init__(self, table, fitted):
        each = (table.assign(response=at, z=table[name]) for at, name in enumerate("ab"))
        self.rows = pd.concat(each).dropna(subset="z").reset_index(names="sample")
        self.nugget, self.signal = first_part(fitted).whole.covariance.matrices
        self.range = float(fitted.fit_estimate.sel(parameter="range")[0])
        self.blocks = fitted.fit_estimate.sel(parameter="variance[block]").values

    def between(self, one, other):
        a, b = one.response.to_numpy()[:, None], other.response.to_numpy()
        near = np.exp(-cdist(one[["x", "y"]], other[["x", "y"]]) / self.range)
        same = (one.block.to_numpy()[:, None] == other.block.to_numpy()) & (a == b)
        return self.signal[a, b] * near + same * self.blocks[a]

    @staticmethod
    def design(rows):
        own = np.eye(2)[rows.response]
        return np.hstack([own, own * rows[["c"]].to_numpy()])

    def __call__(self, targets, kept=slice(None)):
        """The mean, and the sd of a new observation."""
        rows = self.rows[kept]
        same = rows["sample"].to_numpy()[:, None] == rows["sample"].to_numpy()
        sigma = self.between(rows, rows) + same * self.nugget[np.ix_(rows.response, rows.response)]
        design = self.design(rows)
        system = np.block([[sigma, design], [design.T, np.zeros((4, 4))]])
        right = np.vstack([self.between(rows, targets), self.design(targets).T])
        weights = scipy.linalg.solve(system, right)
        total = self.between(targets, targets).diagonal() + self.nugget.diagonal()[targets.response]
        return rows.z.to_numpy() @ weights[:-4], np.sqrt(total - (weights * right).sum(axis=0))

    def held_out(self, response, leaves):
        own = self.rows[self.rows.response == response]
        found = [self(own.loc[[at]], ~leaves(site, self.rows)) for at, site in own.iterrows()]
        mean, sd = np.array(found)[..., 0].T
        return own.z.to_numpy() - mean, sd


@pytest.fixture(scope="module")
def textbook(table, fitted):
    return Textbook(table, fitted)


def test_maps_are_universal_cokriging_of_the_signal(table, fitted, textbook):
    # Some places are sampled sites, and one has a block that the fit has not seen.
    at = table[["x", "y", "c", "block"]].iloc[5:35:3].copy()
    at.iloc[::2, 0] += 3.0
    at.iloc[0, 3] = "new"
    found = fitted.spatlm.predict(at)
    for response in range(2):
        mean, sd = textbook(at.assign(response=response))
        assert_allclose(found.pred_mean[response], mean, rtol=1e-6)
        assert_allclose(found.pred_sd[response], sd, rtol=1e-5)


def test_vecchia_cokriges_nearly_as_the_exact_solver(table, fitted):
    points, design = table[["x", "y"]].to_numpy() + 3.0, np.ones((SITES, 2))
    exact, part = first_part(fitted).predictor(SITES)(points, design), first_part(fitted)
    whole = replace(part.whole, solver=solver_for(part.whole.field.rows, 15))
    near = replace(part, whole=whole).predictor(SITES)(points, design)
    assert np.abs(near[0] - exact[0]).max() < 0.2 * exact[1].mean()
    assert_allclose(near[1:], exact[1:], rtol=0.05)


def test_a_dense_sensor_stays_beside_clustered_sites():
    random = np.random.default_rng(0)
    sites, sensor, cells = 20 * random.random((40, 2)), *100 * random.random((2, 3000, 2))
    assert matching_buffer(sites, cells)[0] > 5
    assert (matching_buffer(sites, cells, sensor)[0] or 0) < 1


def within(buffer):
    return lambda site, rows: np.hypot(rows.x - site.x, rows.y - site.y) <= buffer


@pytest.mark.parametrize(
    ("options", "leaves"),
    [
        ({}, within(0)),
        ({"buffer": 12}, within(12)),
        ({"groups": "strip"}, lambda site, rows: rows.strip == site.strip),
    ],
)
def test_a_held_out_site_leaves_with_all_its_responses(fitted, textbook, options, leaves):
    found = fitted.spatlm.cross_validate(**options).sel(response="a").dropna("site", subset=["a"])
    error, sd = textbook.held_out(0, leaves)
    assert_allclose(found.cv_error, error, atol=1e-5)
    assert_allclose(found.cv_sd, sd, rtol=1e-5)
    assert found.cv_score.sel(score="rmse") == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-5)


def test_the_nearest_rows_that_stay_are_of_every_response(fitted, monkeypatch):
    exact = fitted.spatlm.cross_validate(buffer=5)
    monkeypatch.setattr(errors, "_DENSE_WORK", 0)
    monkeypatch.setattr(errors, "_NEIGHBORS", 40)
    near = fitted.spatlm.cross_validate(buffer=5)
    assert_allclose(near.cv_sd.mean("site"), exact.cv_sd.mean("site"), rtol=0.1)
    assert (abs(near.cv_error - exact.cv_error).mean("site") < 0.2 * exact.cv_sd.mean("site")).all()


def test_all_labels_are_mapped_over_all_the_sites(mapped):
    known = mapped.pred_mean.notnull()
    assert (known[0] == known[1]).all()


def test_the_error_alone_is_that_of_the_labels_own_map(table):
    ds, at = geoxr.campaign(table), table[["x", "y"]] + 2.0
    both = ds.spatlm.fit("cbind(a, b) ~ 1", correlated="response").spatlm.predict(at)
    alone = MapError.of(ds.spatlm.fit("a ~ 1").spatlm.predict(at))
    error = MapError.of(unpacked(both.sel(response="a")))
    assert error.alone == pytest.approx(alone.rmse, rel=1e-6)
    assert alone.alone is None


def test_a_label_that_was_selected_needs_the_others_to_predict(fitted):
    for step in ("predict", "cross_validate"):
        with refused("correlated.needs_the_others"):
            getattr(fitted.sel(response="a").spatlm, step)()


def test_a_selected_map_has_the_zones_and_chances_of_the_whole(mapped):
    whole, one = (
        each.spatlm.zones(3).spatlm.exceedance(10) for each in (mapped, mapped.sel(response="a"))
    )
    names = [name for name in one.data_vars if name.startswith(("zone_class", "exceed"))]
    assert len(names) > 1
    for name in (name for name in names if not name.endswith("record")):
        assert_allclose(one[name], whole[name].sel(response="a"))


def test_jura_cadmium_beats_the_best_published_error(shared):
    cases = json.loads((shared / "reference" / "terms.json").read_text())["correlated"]
    (case,) = (case for case in cases if case["options"]["structures"] == 2)
    table = pd.read_csv(shared / "data" / case["file"])
    ds = geoxr.campaign(table.drop(columns="Cd_true"), x="x", y="y")
    fitted, test = ds.spatlm.fit(case["formula"], **case["options"]), table.query("set != 'train'")
    assert float(fitted.fit_joint_loglik) == pytest.approx(case["joint_loglik"], abs=0.01)
    assert_allclose(fitted.fit_estimate[:, 0], case["means"], atol=2e-3)
    median = fitted.spatlm.predict(test[["x", "y"]]).pred_response_median[0].values
    assert len(test) == 100
    assert np.abs(median - test.Cd_true).mean() <= 0.395
