import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.spatial.distance import cdist

from geoxr import GeoxrError, limits
from geoxr.core.holdout import errors, folds
from tests.fields import arrays, simulate

FIXED = {"nugget": 0.3, "partial_sill": 0.7, "range": 250.0}
pytestmark = pytest.mark.filterwarnings("ignore::geoxr.errors.GeoxrWarning")


def grouped(n):
    ds = simulate(n, 5)
    return ds.assign(strip=(ds.x // 200).astype(int), block=("site", np.arange(n) % 4))


def leaving(ds, row, groups=None, buffer=None):
    points = arrays(ds)[0]
    own = ds[groups].values == ds[groups].values[row] if groups else np.arange(len(points)) == row
    return own | (cdist(points, points[own]).min(axis=1) <= (buffer or -1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"groups": "strip"}, {"buffer": 150}, {"groups": "strip", "buffer": 60}]
)
@pytest.mark.parametrize(
    "model",
    [
        {"fixed": FIXED, "family": "t", "df": 5},
        {"fixed": FIXED, "anisotropy": (30, 0.5)},
        {"fixed": FIXED | {"variance[block]": 0.4}, "formula": "z ~ a + (1 | block)"},
    ],
    ids=["t", "anisotropic", "random"],
)
def test_folds_agree_with_explicit_deletion(model, options):
    ds = grouped(40)
    checked = ds.spatlm.fit(**model).spatlm.cross_validate(**options)
    for row in (0, 17):
        place = {name: ds[name].values[[row]] for name in ("x", "y", "a", "block")}
        kept = ds.isel(site=~leaving(ds, row, **options))
        without = kept.spatlm.fit(**model).spatlm.predict(place)
        assert checked.cv_error[row] == pytest.approx(ds.z.values[row] - without.pred_mean.item())
        assert checked.cv_sd[row] == pytest.approx(without.pred_sd.item())


def test_a_mapped_site_has_its_neighbours_level_and_no_random_effect():
    ds = grouped(40)
    ds = ds.assign(soil=("site", np.where(ds.y > 500, "n", "s")))
    model = {"formula": "z ~ soil + (1 | block)", "fixed": FIXED | {"variance[block]": 0.4}}
    checked = ds.spatlm.fit(**model).spatlm.cross_validate("mapped", buffer=200)
    points, wrong = arrays(ds)[0], 0
    for row in np.argsort(abs(ds.y.values - 500))[:5]:
        kept = ds.isel(site=~leaving(ds, row, buffer=200))
        soil = kept.soil.values[cdist(points[[row]], arrays(kept)[0]).argmin()]
        place = {"x": points[[row], 0], "y": points[[row], 1], "soil": [soil]}
        without = kept.spatlm.fit(**model).spatlm.predict(place)
        assert checked.cv_error[row] == pytest.approx(ds.z.values[row] - without.pred_mean.item())
        assert checked.cv_sd[row] > without.pred_sd.item()
        wrong += soil != ds.soil.values[row]
    assert wrong


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"groups": "strip", "buffer": 20}, {"buffer": 100}])
@pytest.mark.parametrize("formula", ["z ~ a", "z ~ a + (1 | strip)"])
def test_nearest_neighbours_come_near_the_exact_errors(monkeypatch, formula, options):
    fixed = FIXED | {"range": 60.0} | ({"variance[strip]": 0.3} if "|" in formula else {})
    fitted = grouped(400).spatlm.fit(formula, fixed=fixed)
    exact = fitted.spatlm.cross_validate(**options)
    monkeypatch.setattr(errors, "_DENSE_WORK", 0)
    monkeypatch.setattr(folds, "_MANY_MEMBERS", 80)
    near = fitted.spatlm.cross_validate(**options)
    assert_allclose(near.cv_sd, exact.cv_sd, rtol=0.06)
    assert (near.cv_error - exact.cv_error).std() < 0.2 * exact.cv_error.std()


def test_sites_that_leave_with_their_whole_level_are_not_scored():
    ds = grouped(40)
    ds = ds.assign(soil=("site", np.where(ds.strip == 0, "peat", np.where(ds.y > 500, "n", "s"))))
    checked = ds.spatlm.fit("z ~ soil").spatlm.cross_validate(groups="strip")
    assert (checked.cv_error.isnull() == (ds.strip == 0)).all()
    assert "left out of the scores" in " ".join(checked.spatlm.summary().split())


def test_coverage_and_crps_follow_their_definitions():
    checked = grouped(15).spatlm.fit().spatlm.cross_validate()
    error, sd = checked.cv_error.values, checked.cv_sd.values
    below = integrate.quad_vec(lambda u: stats.norm.cdf(error - u, 0, sd) ** 2, 0, 20)[0]
    above = integrate.quad_vec(lambda u: stats.norm.sf(error + u, 0, sd) ** 2, 0, 20)[0]
    assert checked.cv_score.sel(score="crps") == pytest.approx(np.mean(below + above))
    assert checked.cv_score.sel(score="coverage") == np.mean(abs(error) < 1.96 * sd)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "hidden"}, "not known"),
        ({"groups": "pass"}, "no column 'pass'"),
        ({"groups": [1, 2]}, "name of a column"),
        ({"groups": "one"}, "makes one group"),
        ({"groups": "gappy"}, "missing at the sites"),
        ({"buffer": -1}, "0 or more"),
        ({"buffer": 1e4}, "smaller buffer"),
    ],
)
def test_bad_options(options, message):
    ds = grouped(20)
    fitted = ds.assign(one=0 * ds.a, gappy=ds.strip.where(ds.a > 0)).spatlm.fit()
    with pytest.raises(GeoxrError, match=message):
        fitted.spatlm.cross_validate(**options)


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "BUFFER_PAIRS", 50)
    with pytest.raises(GeoxrError, match="limit of 50 pairs"):
        grouped(20).spatlm.fit().spatlm.cross_validate(buffer=400)
