import json

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geoxr
from tests.fields import (
    COVARIANCES,
    FAMILIES,
    ROBUST,
    arrays,
    dense_covariance,
    gaussian_loglik,
    held,
    named,
)
from tests.said import refused, warned

pytestmark = pytest.mark.slow

FIXED = [{"nugget": 0}, {"nugget": 0.2}, {"partial_sill": 0.5}, {"range": 90}, {"partial_sill": 0}]
OTHERS = [{"method": "reml"}, {"neighbors": 8}, *({"fixed": each} for each in FIXED)]


def refits(boot):
    """Each replicate with its sample as a campaign."""
    for kind in boot.resampling.values:
        for number in boot.replicate.values:
            one = boot.sel(resampling=kind, replicate=number, drop=True)
            yield one, boot.assign(z=("site", one.boot_sample.values))


@pytest.mark.parametrize("options", [*COVARIANCES, *FAMILIES[2:], *OTHERS], ids=named)
def test_each_replicate_is_a_full_refit(field, options):
    # The spherical likelihood has local maxima, which only some samples show.
    count = 12 if options == {"covariance": "spherical"} else 2
    boot = field.spatlm.fit(**options).spatlm.bootstrap(count, seed=1, keep_samples=True)
    for one, sample in refits(boot):
        assert one.boot_loglik == pytest.approx(sample.spatlm.refit().fit_loglik.item(), abs=1e-3)
        if options in COVARIANCES:
            true = gaussian_loglik(sample, one.boot_estimate.values, **options)
            assert one.boot_loglik == pytest.approx(true, abs=1e-5)


def test_a_site_wise_replicate_is_a_site_wise_refit(field):
    boot = field.spatlm.fit(**ROBUST, df=4).spatlm.bootstrap(1, seed=1, keep_samples=True)
    for one, sample in refits(boot):
        assert one.boot_loglik == pytest.approx(sample.spatlm.refit().fit_loglik.item(), abs=1e-3)


def test_samples_are_drawn_as_the_methods_say(fitted):
    boot = fitted.spatlm.bootstrap(100, seed=1, keep_samples=True)
    lower = np.linalg.cholesky(dense_covariance(arrays(fitted)[0], *held(fitted).values()))
    z = np.linalg.solve(lower, (boot.boot_sample - boot.fit_trend).values[..., None])[..., 0]
    centred = fitted.fit_whitened.values - fitted.fit_whitened.values.mean()
    assert abs(z[0, ..., None] - centred).min(axis=-1).max() < 1e-6
    assert_allclose([z[1].mean(), z[1].std()], [0, 1], atol=0.04)


def test_results_depend_only_on_the_seed_resampling_and_number(fitted):
    long = fitted.spatlm.bootstrap(300, seed=7).boot_estimate
    assert_array_equal(fitted.spatlm.bootstrap(100, seed=7).boot_estimate, long[:, :100])
    with dask.config.set(scheduler="synchronous"):
        other = fitted.spatlm.bootstrap(300, seed=7, resampling="parametric", chunks=70)
    assert_array_equal(other.boot_estimate, long[1:])
    assert (fitted.spatlm.bootstrap(5, seed=8).boot_estimate != long[:, :5])[..., 0].all()


def test_a_drawn_seed_is_recorded(fitted):
    first = fitted.spatlm.bootstrap(5)
    options = json.loads(first.attrs["geoxr_bootstrap"])["options"]
    assert fitted.spatlm.bootstrap(**options).identical(first)


def test_summaries_are_of_the_kept_replicates(fitted):
    boot = fitted.spatlm.bootstrap(200, seed=1, level=0.9).sel(resampling="spatial")
    practical = boot.boot_estimate.sel(parameter="range") * -np.log(0.05)
    longest = np.hypot(*(np.subtract.outer(v, v) for v in (boot.x.values, boot.y.values))).max()
    assert_array_equal(boot.boot_kept, ~(practical > longest))
    assert 0 < boot.boot_discarded == (~boot.boot_kept).sum()
    kept = boot.isel(replicate=boot.boot_kept.values)
    for prefix in ("boot", "boot_derived"):
        values = kept[f"{prefix}_estimate"].values
        assert_allclose(boot[f"{prefix}_interval"], np.nanquantile(values, [0.05, 0.95], axis=0).T)
        mean = boot[f"{prefix}_summary"].sel(boot_statistic="mean")
        assert_allclose(mean, np.nanmean(values, axis=0))


def test_heavy_discarding_names_the_remedy():
    fitted = geoxr.datasets.load("wheat").spatlm.fit("yield ~ 1")
    with warned("results.discarded", none_left=False):
        fitted.spatlm.bootstrap(30, seed=1)
    assert fitted.spatlm.bootstrap(30, seed=1, discard=False).boot_kept.all()


def test_discarding_all_says_why_there_are_no_intervals(field):
    fitted = field.spatlm.fit(fixed={"nugget": 0.3, "partial_sill": 1e4})
    with warned("results.discarded", empty=["spatial", "parametric"]):
        assert fitted.spatlm.bootstrap(5, seed=1).boot_interval.isnull().all()


def test_lazy_results_stream_to_disk(fitted, tmp_path):
    options = {"seed": 1, "keep_samples": True, "chunks": 16}
    lazy = fitted.spatlm.bootstrap(40, compute=False, **options)
    assert lazy.boot_estimate.chunks[1] == (16, 16, 8)
    assert dask.is_dask_collection(lazy.boot_interval)
    lazy.to_netcdf(tmp_path / "boot.nc")
    stored = xr.load_dataset(tmp_path / "boot.nc")
    xr.testing.assert_equal(stored, fitted.spatlm.bootstrap(40, **options))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"replicates": 0}, "argument.bad_whole_number"),
        ({"replicates": 10**9}, "argument.past_limit"),
        ({"resampling": "block"}, "argument.unknown_choice"),
        ({"level": 95}, "argument.bad_number"),
        ({"seed": -1}, "argument.bad_whole_number"),
    ],
)
def test_bad_options(fitted, options, code):
    with refused(code):
        fitted.spatlm.bootstrap(**options)
