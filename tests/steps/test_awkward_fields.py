"""Fields that break other kriging tools: each goes through every step, or names its fault."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

from tests.fields import ROBUST, changed, lattice, named, simulate
from tests.said import refused, warned


def with_levels(ds, **counts):
    levels = np.repeat(list(counts), list(counts.values())).astype(object)
    return ds.assign(g=("site", levels)).assign_attrs(formula="z ~ a + g")


def smooth():
    ds = simulate(points=lattice(7))
    return ds.assign(z=np.sin(ds.x / 200) + np.cos(ds.y / 150) + ds.a)


PLAIN = simulate(40, seed=2)
POINTS = np.column_stack([PLAIN.x, PLAIN.y])
FIELDS = {
    "duplicate sites": simulate(points=np.vstack([POINTS, POINTS[:8]])),
    "duplicate rows": PLAIN.isel(site=[*range(40), 3, 4]).drop_vars("site"),
    "one row": simulate(points=POINTS * [1, 0]),
    "one diagonal": simulate(points=POINTS[:, [0, 0]]),
    "millions": simulate(points=POINTS + np.array([5e5, 7.2e6])),
    "no noise": smooth(),
    "no signal": simulate(40, seed=5, sill=0.0),
    "missing values": changed(changed(PLAIN, [1, 2], np.nan), 7, np.nan, "a"),
    "level with one site": with_levels(PLAIN, p=20, q=19, r=1),
    "level with none": changed(with_levels(PLAIN, p=20, q=18, r=2), [38, 39], np.nan),
    "eight sites": simulate(8, seed=1),
}
# The fields whose errors are awkward, which is what the shape of the tails is estimated from.
ODD_ERRORS = {"duplicate sites", "duplicate rows", "no noise", "no signal", "eight sites"}
# What is awkward in these is settled before a covariance or a solver is chosen.
ODD_ROWS = {"missing values", "level with none"}
TESTED = {"duplicate sites", "one row", "no noise", "level with one site", "eight sites"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        pytest.param(name, options, id=f"{name}-{named(options)}")
        for name in FIELDS
        for options in ({}, {"covariance": "gaussian"}, {"neighbors": 10})
        if not (options and name in ODD_ROWS)
        and not ("covariance" in options and name not in ODD_ERRORS)
    ],
)
def test_every_step_copes(name, options):
    assert_every_step_copes(FIELDS[name].spatlm.fit(**options).spatlm.lr_test(), replicates=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(ODD_ERRORS | TESTED))
def test_every_step_copes_with_site_wise_errors(name):
    fitted = FIELDS[name].spatlm.fit(**ROBUST, **({} if name in ODD_ERRORS else {"df": 4}))
    # A site-wise refit is slow, so the fields take turns at the test and the ways to resample.
    fitted = fitted.spatlm.lr_test() if name in TESTED else fitted
    resampling = ("parametric", "spatial")[list(FIELDS).index(name) % 2]
    assert_every_step_copes(fitted, replicates=1, resampling=resampling)


def assert_every_step_copes(fitted, **bootstrap):
    ds = fitted.spatlm.variogram(permutations=9).spatlm.cross_validate()
    ds = ds.spatlm.influence().spatlm.bootstrap(**bootstrap, seed=1, discard=False)
    ds = ds.spatlm.predict(spacing=40).spatlm.zones(3)
    ds.spatlm.validate()
    assert np.isfinite(ds.fit_loglik)
    assert np.isfinite(ds.fit_stderr[:-3]).all()
    assert np.isfinite(ds.cv_score).all()
    assert np.isfinite(ds.boot_loglik).all()
    assert_allclose(ds.influence_value.sel(measure="bi").sum("site"), 1)
    assert (np.isfinite(ds.pred_sd) == ds.pred_mean.notnull()).all()
    assert ds.z.min() - 3 < ds.pred_mean.min() <= ds.pred_mean.max() < ds.z.max() + 3


@pytest.mark.slow
@pytest.mark.parametrize("name", FIELDS)
def test_deletion_copes(name):
    ds = FIELDS[name].spatlm.fit().spatlm.deletion()
    lost = int((ds.deletion_displacement.isnull() & ds.fit_used).sum())
    assert lost == (name == "level with one site")


def test_a_very_smooth_model_with_no_nugget_interpolates():
    ds = smooth()
    fitted = ds.spatlm.fit(covariance="gaussian", fixed={"nugget": 0})
    mapped = fitted.spatlm.predict({"x": [125.0], "y": [75.0], "a": [0.0]})
    assert mapped.pred_mean.item() == pytest.approx(np.sin(125 / 200) + np.cos(0.5), abs=1e-3)


def test_prediction_at_a_subset_of_the_levels():
    fitted = with_levels(PLAIN, p=15, q=15, r=10).spatlm.fit()
    places = {"x": [5.0] * 3, "y": [9.0] * 3, "a": [0.0] * 3, "g": ["p", "q", "r"]}
    only = fitted.spatlm.predict({key: values[2:] for key, values in places.items()})
    assert only.pred_mean.item() == pytest.approx(fitted.spatlm.predict(places).pred_mean[2].item())
    with refused("map.levels_not_sampled") as caught:
        fitted.spatlm.predict(places | {"g": ["p", "q", "s"]})
    (cell,) = caught.value.notice.figures["cause"].figures["cells"]
    assert cell.figures["levels"][0].figures == {"factor": "g", "level": "s"}


def test_a_factor_with_one_level_is_reported():
    with warned("layout.one_level", term="g"):
        with_levels(PLAIN, p=40).spatlm.fit()


@pytest.mark.parametrize(
    ("ds", "formula", "code", "figures"),
    [
        (PLAIN.assign_coords(x=0 * PLAIN.x, y=0 * PLAIN.y), "z ~ a", "sample.one_place", {}),
        (
            PLAIN.assign(z=xr.ones_like(PLAIN.z)),
            "z ~ a",
            "sample.constant_response",
            {"response": "z"},
        ),
        (PLAIN.assign(b=2 * PLAIN.a + 1), "z ~ a + b", "term.collinear", {"term": "b"}),
        (PLAIN.assign(b=2 * PLAIN.z), "z ~ b", "sample.exact_response", {"response": "z"}),
        (PLAIN.isel(site=slice(4)), "z ~ a", "fit.too_few_sites", {"used": 4}),
        (PLAIN.assign(k=abs(PLAIN.site - 7)), "z ~ log(k)", "term.not_finite", {"term": "log(k)"}),
        (changed(PLAIN, 4, np.inf), "z ~ a", "sample.infinite", {"name": "z"}),
        (changed(PLAIN, 4, 1e300), "z ~ a", "sample.extreme", {"name": "z", "size": 1e300}),
        (PLAIN.assign(clay=PLAIN.a), "z ~ caly", "column.unknown", {"name": "caly"}),
    ],
)
def test_a_fault_names_its_column_or_site(ds, formula, code, figures):
    with refused(code, **figures):
        ds.spatlm.fit(formula)


def test_duplicate_sites_need_a_nugget():
    with refused("fit.needs_nugget"):
        FIELDS["duplicate sites"].spatlm.fit(fixed={"nugget": 0})


def test_a_boundary_must_meet_the_sites():
    with refused("boundary.misses_sites"):
        PLAIN.spatlm.fit().spatlm.predict(boundary=shapely.box(5e4, 5e4, 6e4, 6e4))
