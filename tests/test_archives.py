"""Whatever `to_netcdf` wrote opens whole, and every step continues from it."""

import html
import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.catalog import STEPS
from geoxr.results import record
from tests.farms import seasons
from tests.fields import (
    COVARIANCES,
    FAMILIES,
    ROBUST,
    changed,
    every_step,
    simulate,
    with_blups,
)
from tests.release.second_program import HALVES, RING
from tests.said import refused

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_pictures")]

REFERENCE = Path(__file__).parent / "reference"
VERSION_1 = REFERENCE / "archive_v1.nc"


def continued(ds, **bootstrap):
    ds = ds.spatlm.describe().spatlm.variogram(permutations=9).spatlm.lr_test()
    ds = ds.spatlm.cross_validate().spatlm.influence()
    ds = ds.spatlm.bootstrap(2, seed=1, **bootstrap)
    return ds.spatlm.predict(spacing=200).spatlm.zones(3)


FITS = [*FAMILIES, ROBUST, {"neighbors": 5}, {"fixed": {"partial_sill": 0}}]
FORMULAS = ["z ~ a + g", "z ~ 1", "exp(z) ~ poly(a, 2) + x"]


@pytest.mark.parametrize("seed", range(len(FITS)))
def test_any_result_survives_netcdf(tmp_path, seed):
    """Each kind of fit once, with the covariances, formulas and kinds of label in turn."""
    options, model = FITS[seed], COVARIANCES[(seed + 1) % len(COVARIANCES)]
    formula, text_labels = FORMULAS[seed % len(FORMULAS)], seed % 2
    ds = changed(simulate(24, seed), 2, np.nan).assign(g=("site", ["várzea", "<b>"] * 12))
    if text_labels:
        ds = ds.assign_coords(site=[f"nº {k}" for k in range(24)])
    fitted = ds.spatlm.fit(formula, exclude=ds.site[5], **model, **options)
    result = continued(fitted, resampling="spatial")
    path = tmp_path / "result.nc"
    result.to_netcdf(path)
    with xr.open_dataset(path) as reopened:
        xr.testing.assert_identical(reopened, result)
        # tests/test_steps_and_models.py continues from the archive of each other kind of fit.
        again = continued(reopened, resampling="spatial") if seed < 2 else reopened
        xr.testing.assert_identical(again, result)
        xr.testing.assert_equal(reopened.spatlm.refit().fit_estimate, result.fit_estimate)
        again.to_netcdf(path.with_name("again.nc"))


def test_a_new_process_continues_with_the_same_result(accented, tmp_path):
    accented.to_netcdf(tmp_path / "in.nc")
    code = (
        "import geoxr, xarray as xr; xr.open_dataset('in.nc').spatlm.deletion()"
        ".spatlm.bootstrap(4, seed=1).spatlm.predict(spacing=200).spatlm.zones(3)"
        ".spatlm.exceedance(2).spatlm.average()"
        ".spatlm.prescribe({'p': {'rate': 'abs(z)', 'units': 'kg/ha', 'price': 2}})"
        ".spatlm.simulate(2, seed=1, parameters='held').spatlm.plan(2).to_netcdf('out.nc')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), accented)


@pytest.mark.parametrize("load", [xr.load_dataset, geoxr.open_campaign])
def test_format_version_1_opens_whole_and_continues(load):
    stored = load(VERSION_1)
    stored.spatlm.validate()
    assert stored.attrs["geoxr_format_version"] == 1
    assert record.present(stored) == [name for name, step in STEPS.items() if step.since == 1]
    assert "log(zinc)" in str(stored.spatlm.summary())
    again = stored.spatlm.lr_test().spatlm.cross_validate().spatlm.influence().spatlm.deletion()
    again = again.spatlm.bootstrap(4, seed=1).spatlm.predict(spacing=200).spatlm.zones(3)
    # Version 1 left the error of the interpolated covariate out of these.
    widened = ["pred_sd", "pred_signal_sd"]
    assert all((again[name] > stored[name]).sum() == stored[name].count() for name in widened)
    same = stored.drop_vars(widened)
    again = again.drop_vars(set(again) - set(same)).sel(score=stored.score)
    xr.testing.assert_allclose(again, same, rtol=1e-4, atol=1e-6)
    with refused("results.older_prediction"):
        stored.spatlm.simulate()
    xr.testing.assert_allclose(stored.spatlm.refit().fit_estimate, stored.fit_estimate, rtol=1e-4)


def whole_version_2(kind, folder):
    """The archive, once it has shown all that its file holds."""
    path = REFERENCE / f"archive_v2_{kind}.nc"
    stored, raw = geoxr.open_campaign(path), xr.load_dataset(path)
    raw.spatlm.validate()
    assert stored.attrs["geoxr_format_version"] == 2
    xr.testing.assert_equal(stored[list(raw)], raw)
    steps = [name for name in STEPS if f"geoxr_{name}" in raw.attrs]
    assert record.present(stored) == steps
    xr.testing.assert_equal(xr.load_dataset(stored.spatlm.export(folder / "again.nc")), raw)
    return stored


def assert_same(again, stored, names):
    for name in names.split():
        xr.testing.assert_allclose(again[name], stored[name], rtol=1e-3, atol=1e-5)


def test_format_version_2_with_the_wider_models_opens_whole_and_continues(tmp_path):
    stored = whole_version_2("wider", tmp_path)
    assert sum(len(stored.spatlm.table(step)) > 0 for step in record.present(stored)) == 17
    # These rest on the stored map, and the next on the stored fit.
    again = stored.spatlm.zones([20, 30]).spatlm.exceedance([11, 12]).spatlm.average(HALVES)
    again = again.spatlm.simulate(2, seed=1, parameters="held")
    assert_same(again, stored, "zone_area exceedance_probability average_mean average_sd")
    again = stored.spatlm.cross_validate(groups="block").spatlm.influence()
    again = again.spatlm.predict(spacing=100, boundary=RING, covariates={"g": "s"})
    assert_same(again, stored, "pred_mean pred_sd pred_response_mean influence_value")


def test_format_version_2_with_a_shared_fit_opens_whole_and_continues(tmp_path):
    stored = whole_version_2("shared", tmp_path)
    assert (stored.fit_failure != "").any("response").values.tolist() == [False, False, True]
    again = stored.spatlm.exceedance(12)
    assert_same(again, stored, "exceedance_probability")
    one = stored.sel(year=2024, response="log(z)")
    again = one.spatlm.means("g").spatlm.anova().spatlm.average("zones")
    assert_same(again, one, "means_estimate means_pvalue anova_pvalue average_mean")
    assert one.spatlm.simulate(2, seed=1).sim_value.count() == one.sim_value.count()
    plain = stored.sel(response="z")
    assert_same(plain.spatlm.refit(), plain, "fit_estimate")
    again = plain.spatlm.intervals().spatlm.influence()
    assert_same(again, plain, "interval_estimate interval_bounds")
    shares = again.influence_value.sel(measure="bi").sum(["year", "site"])
    np.testing.assert_allclose(shares, 1)


def records_in(raw):
    """Every record of a file, as any release reads it."""
    texts = [raw.attrs[f"geoxr_{step}"] for step in STEPS if f"geoxr_{step}" in raw.attrs]
    for step in STEPS:
        texts += raw[f"{step}_record"].values.ravel().tolist() if f"{step}_record" in raw else []
    return list(map(json.loads, texts))


@pytest.mark.parametrize("name", ["v1", "v2_wider", "v2_shared"])
def test_a_released_archive_shows_all_its_warnings(name, tmp_path, monkeypatch):
    # Drawing takes most of a report's time, and the second release's program draws its archive.
    monkeypatch.setattr("geoxr.report.page.all_figures", lambda ds: defaultdict(list))
    stored = xr.load_dataset(REFERENCE / f"archive_{name}.nc")
    if name == "v1":
        # This archive's steps had nothing to warn of.
        fit = record.read(stored, "fit") | {"warnings": ["The fit did not converge."]}
        stored.attrs["geoxr_fit"] = json.dumps(fit)
    records = records_in(stored)
    said = {text for each in records for text in (*each["warnings"], each.get("failure")) if text}
    assert said
    table = stored.spatlm.table("notices")
    page = stored.spatlm.report(tmp_path / "page.html").read_text(encoding="utf-8")
    warnings = " ".join(table["text"][table["severity"] == "warning"])
    for shown in (stored.spatlm.summary(), html.unescape(page), warnings):
        assert not [text for text in said if text not in " ".join(shown.split())]


def test_a_new_archive_keeps_the_text_that_earlier_releases_read(tmp_path):
    farm = seasons(30)
    farm = farm.assign(z=farm.z.where(farm.year != 2002, 1.0), a=farm.a.where(farm.site != 3))
    farm.spatlm.fit("z ~ a").to_netcdf(tmp_path / "new.nc")
    raw = xr.load_dataset(tmp_path / "new.nc")
    _, fitted, failed, _ = records_in(raw)
    assert raw.attrs["geoxr_format_version"] == 2
    assert fitted["warnings"]
    assert fitted["notes"] + fitted["warnings"] == [each["text"] for each in fitted["notices"]]
    assert failed["failure"] == failed["failure_notice"]["text"] == raw.fit_failure.values[1]


def test_an_archive_that_is_open_can_be_opened_again(tmp_path):
    """With strings of variable length, this crashes the netCDF library."""
    ds = simulate(30).assign(g=("site", np.array(["p", None, "ç"] * 10, dtype=object)))
    ds.spatlm.fit("z ~ 1").spatlm.lr_test().to_netcdf(tmp_path / "in.nc")
    code = """
import gc, geoxr, xarray as xr
held = xr.open_dataset("in.nc")
for _ in range(4):
    xr.open_dataset("in.nc").spatlm.validate()
    gc.collect()
assert held.g.values[:3].tolist() == ["p", "", "ç"]
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.fixture(scope="module")
def accented():
    ds = simulate(24).assign(g=("site", np.array(["média", "alta"] * 12, dtype=object)))
    return every_step(ds.assign_attrs(formula="z ~ a + g"))


def test_an_archive_opened_in_chunks_is_shown_exported_and_continued(accented, tmp_path):
    accented.to_netcdf(tmp_path / "in.nc")
    with xr.open_dataset(tmp_path / "in.nc", chunks={}) as lazy:
        page = lazy.spatlm.report(tmp_path / "lazy.html").read_text(encoding="utf-8")
        assert page.count("<img") > 10
        assert lazy.spatlm.summary() == accented.spatlm.summary()
        # Each call reads all the chunks again. The summary has shown the other steps.
        for step in ("fit", "means", "predict", "bootstrap", "simulate"):
            assert lazy.spatlm.table(step).equals(accented.spatlm.table(step))
        for suffix in ("tif", "gpkg", "csv", "nc"):
            lazy.spatlm.export(tmp_path / f"out.{suffix}")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), accented)
        assert lazy.spatlm.zones(2).boot_estimate.chunks
        xr.testing.assert_identical(continued(lazy), continued(accented))
        assert lazy.fit_estimate.chunks


@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
@pytest.mark.parametrize("chunks", [None, {}])
def test_results_go_through_zarr_and_back_to_netcdf(accented, tmp_path, chunks):
    accented.to_zarr(tmp_path / "store.zarr")
    stored, path = xr.open_zarr(tmp_path / "store.zarr", chunks=chunks), tmp_path / "out.nc"
    for write in (
        stored.spatlm.export,
        geoxr.campaign(stored).to_netcdf,
        stored.spatlm.zones(3).to_netcdf,
    ):
        write(path)
        xr.testing.assert_identical(xr.load_dataset(path), accented)


@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
def test_blups_go_through_zarr_and_netcdf_in_chunks(tmp_path):
    ranked = with_blups(simulate(24), ["três", "um", "dois"])
    ranked.to_zarr(tmp_path / "store.zarr")
    path = xr.open_zarr(tmp_path / "store.zarr").spatlm.export(tmp_path / "out.nc")
    with xr.open_dataset(path, chunks={}) as lazy:
        assert lazy.spatlm.table("blups").equals(ranked.spatlm.table("blups"))
        assert lazy.spatlm.summary() == ranked.spatlm.summary()
        xr.testing.assert_identical(lazy.spatlm.blups(), ranked)


@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
def test_labels_that_xarray_copied_from_zarr_as_bytes_are_text_again(tmp_path):
    fitted = simulate(24).assign_coords(site=[f"p{k}" for k in range(24)]).spatlm.fit()
    fitted.to_zarr(tmp_path / "store.zarr")
    xr.open_zarr(tmp_path / "store.zarr").to_netcdf(tmp_path / "out.nc")
    again = geoxr.open_campaign(tmp_path / "out.nc").spatlm.lr_test()
    xr.testing.assert_equal(again, fitted.spatlm.lr_test())


def test_an_empty_list_of_terms_survives_being_stored_again(tmp_path):
    ds = geoxr.datasets.load("meuse").spatlm.fit("zinc ~ 1").spatlm.anova()
    for name in ("a.nc", "b.nc"):
        ds.spatlm.export(tmp_path / name)
        ds = geoxr.open_campaign(tmp_path / name)
    ds.spatlm.validate()
    assert ds.sizes["anova_term"] == 0


def test_a_report_reads_a_lazy_season_only_a_few_times(tmp_path):
    ds, reads = simulate(24), []
    ds = ds.assign(z=xr.concat([ds.z, ds.z**2], "year")).assign_coords(year=[1, 2])
    done = ds.spatlm.fit("z ~ 1").spatlm.predict(spacing=200)
    counted = done.z.chunk().data.map_blocks(lambda z: (reads.append(1), z)[1], dtype=float)
    done.assign(z=done.z.copy(data=counted)).spatlm.report(tmp_path / "page.html")
    assert 0 < len(reads) < 20
