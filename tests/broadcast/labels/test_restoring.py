"""After any ordinary xarray operation, the figures are right or the call is refused."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from geoxr import GeoxrError, GeoxrWarning
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.report.summary import sections
from geoxr.results import record
from tests.farms import reopened, seasons
from tests.fields import analysed
from tests.said import refused, warned

pytestmark = pytest.mark.slow

FIELDS = {"west": shapely.box(0, 0, 400, 1000), "east": shapely.box(400, 0, 1000, 1000)}
GRID = ["grid_x", "grid_y"]
# What each may be asked to go on with, beside its table.
LATER = {
    "fit": lambda ds: ds.spatlm.anova().spatlm.table("anova"),
    "predict": lambda ds: ds.spatlm.zones(2).spatlm.table("zones"),
}


def zone_averages(ds):
    return ds.spatlm.average("zones").spatlm.table("average")


def as_released(ds):
    """The Dataset with the records that the releases wrote."""

    def bare(text):
        return json.dumps({k: v for k, v in json.loads(text).items() if k not in new})

    new, ds = ("integrity", "apart"), ds.copy()
    for step in record.present(ds):
        ds.attrs[f"geoxr_{step}"] = bare(ds.attrs[f"geoxr_{step}"])
        if (own := ds.get(f"{step}_record")) is not None:
            ds[own.name] = own.copy(data=np.vectorize(bare, [object])(own))
    return ds


@pytest.fixture(scope="module")
def plain():
    return analysed().spatlm.average(FIELDS)


@pytest.fixture(scope="module")
def yearly():
    with warnings.catch_warnings(action="ignore", category=GeoxrWarning):
        ds, block = seasons(28, (2001, 2002), seed=1), np.arange(28) // 7
        ds = ds.assign(block=("site", block), z=ds.z.copy(data=ds.z.values + block - 1.5))
        ds = ds.spatlm.fit("z ~ a + g + (1 | block)").spatlm.means("g").spatlm.blups()
        ds = ds.spatlm.variogram().spatlm.predict(spacing=200).spatlm.zones(3)
        return (
            ds.spatlm.exceedance(8).spatlm.average().spatlm.simulate(2, parameters="held", seed=1)
        )


@pytest.fixture(scope="module", params=["plain", "yearly file"])
def case(request, tmp_path_factory):
    """A Dataset with many steps, its tables, and the way that it takes after each operation."""
    name, *stored = request.param.split()
    ds, path = request.getfixturevalue(name), tmp_path_factory.mktemp("stale") / "changed.nc"

    def through(changed):
        if not stored:
            return changed
        changed.to_netcdf(path)
        return xr.load_dataset(path)

    return ds, {step: ds.spatlm.table(step) for step in record.present(ds)}, through


def own_dims(ds):
    return [dim for dim in ds.dims if dim not in ("site", "year")]


def shuffled(ds, generator, dims):
    keys = [xr.DataArray(generator.permutation(ds.sizes[dim]), dims=dim) for dim in dims]
    return ds.sortby(keys).transpose(*generator.permutation(list(ds.dims)).tolist())


def edited(ds, name, generator):
    values = ds[name].to_numpy().copy()
    at = tuple(generator.choice(np.argwhere(np.isfinite(values))))
    values[at] = 1 + 2 * abs(values[at])
    return ds.assign({name: ds[name].copy(data=values)})


def is_refused(call, *arguments):
    try:
        call(*arguments)
    except GeoxrError:
        return True
    return False


def test_reordered_results_give_the_same_figures(case, tmp_path):
    ds, tables, through = case
    assert "blups" in tables if "year" in ds.dims else {*tables, "clean", "blups"} == set(STEPS)
    changed = through(shuffled(ds, np.random.default_rng(1), own_dims(ds)))
    for step, table in tables.items():
        pd.testing.assert_frame_equal(changed.spatlm.table(step), table, check_index_type=False)
    assert changed.spatlm.summary() == ds.spatlm.summary()
    for later in LATER.values() if "year" in ds.dims else [*LATER.values(), zone_averages]:
        pd.testing.assert_frame_equal(later(changed), later(ds))
    for results in (["average"], ["predict", "zones", "exceedance", "simulate"]):
        files = [
            each.spatlm.export(tmp_path / "a.csv", results).read_text() for each in (ds, changed)
        ]
        assert files[0] == files[1]


def test_cut_or_edited_results_are_refused(case):
    ds, tables, through = case
    for step in tables:
        assert_changes_are_refused(ds, step, through)


def assert_changes_are_refused(ds, step, through):
    generator = np.random.default_rng([list(STEPS).index(step), len(ds.dims)])
    own = record.read(ds, step)["variables"]
    needs = [step]
    while before := record.read(ds, needs[-1]).get("needs"):
        needs.append(before)
    # Writing all the steps would take most of the test's time.
    for other in set(STEPS) - set(needs):
        ds = ds if other in ("fit", "predict") else record.without(ds, other)
    numbers = [n for n in own if n in ds.data_vars and ds[n].dtype.kind == "f" and ds[n].count()]
    changes = [edited(ds, generator.choice(numbers), generator), edited(ds, "z", generator)]
    for dim in generator.permutation([d for d in own if d in ds.dims and d not in GRID])[:1]:
        if (size := ds.sizes[dim]) > 1:
            rows = generator.permutation(size)[1:]
            rows = np.r_[rows, rows[: generator.integers(2)]]
            changes.append(ds.sel({str(dim): ds[dim].values[rows]}))
    if len(needs) > 1:
        changes.append(edited(ds, {"fit": "fit_trend", "predict": "pred_sd"}[needs[1]], generator))
    assert not is_refused(ds.spatlm.table, step)
    for changed in [*changes[:-1], through(changes[-1])]:
        assert is_refused(changed.spatlm.table, step), step
    assert is_refused(changes[generator.integers(len(changes))].spatlm.validate), step


def test_a_crop_keeps_what_is_given_by_place_and_no_total(case, tmp_path):
    ds, tables, through = case
    generator = np.random.default_rng(len(ds.dims))
    part = ds.isel({generator.choice(GRID): slice(generator.integers(1, 3), None)})
    cropped = through(shuffled(part, generator, GRID))
    with refused("results.basis_changed"):
        cropped.spatlm.validate()
    for results in ("zones", "average"):
        assert is_refused(cropped.spatlm.table, results)
        assert is_refused(cropped.spatlm.export, tmp_path / "a.gpkg", results)
    pd.testing.assert_frame_equal(cropped.spatlm.table("sites"), ds.spatlm.table("sites"))
    cells = pd.read_csv(cropped.spatlm.export(tmp_path / "a.csv", ["predict", "exceedance"]))
    assert cells.pred_mean.sum() == pytest.approx(part.pred_mean.sum().item())
    assert cells.iloc[:, -1].sum() == pytest.approx(part.exceedance_probability.sum().item())
    again = record.without(record.without(cropped, "prescribe"), "plan")
    again = again.spatlm.zones(3).spatlm.average()
    again.spatlm.validate()
    areas = [again.zone_area.sum(), again.average_size.sum()]
    np.testing.assert_allclose(areas, 200**2 * part.pred_mean.count().item(), rtol=1e-12)
    assert again.spatlm.table("fit").equals(tables["fit"])


def test_a_masked_map_is_a_cropped_one(plain):
    masked = plain.assign(pred_mean=plain.pred_mean.where(plain.grid_x > 400))
    assert is_refused(masked.spatlm.table, "zones")
    assert masked.spatlm.zones(2).zone_area.sum() == 200**2 * masked.pred_mean.count()


@pytest.mark.parametrize("columns", [[0, 1, 1, 2], [0, 1, 3, 4]])
def test_repeated_cells_and_gaps_give_no_areas(plain, columns):
    assert is_refused(plain.isel(grid_x=columns).spatlm.zones, 2)


def test_points_may_be_sorted_and_selected(plain):
    places = pd.DataFrame({"id": list("cabd"), "x": [1, 300, 600, 900], "y": 500, "a": 0, "g": ""})
    ds = plain.spatlm.fit("z ~ 1").spatlm.predict(places).spatlm.exceedance(2).spatlm.average()
    assert ds.sortby("pred_mean").spatlm.table("average").equals(ds.spatlm.table("average"))
    two = ds.sel(location=["d", "a"])
    assert is_refused(two.spatlm.table, "average")
    assert two.spatlm.average().average_mean == pytest.approx(two.pred_mean.mean().item())


def test_results_of_another_fit_are_refused(plain):
    other = plain.spatlm.refit(kappa=2).spatlm.cross_validate()
    mixed = plain.assign(other[["cv_error", "cv_sd", "cv_score"]].data_vars)
    mixed.attrs["geoxr_cross_validate"] = other.attrs["geoxr_cross_validate"]
    assert is_refused(mixed.spatlm.table, "cross_validate")


def test_maps_may_be_stored_in_single_precision(plain, tmp_path):
    plain.to_netcdf(tmp_path / "a.nc", encoding={"pred_mean": {"dtype": "float32"}})
    xr.load_dataset(tmp_path / "a.nc").spatlm.validate()


def test_lazy_results_stay_lazy(plain):
    def never(block):
        raise AssertionError

    names = ["sim_value", "boot_estimate"]
    lazy = {name: plain[name].chunk().data for name in names}
    lazy = {k: plain[k].copy(data=v.map_blocks(never, meta=np.empty(0))) for k, v in lazy.items()}
    changed = shuffled(plain.assign(lazy), np.random.default_rng(0), own_dims(plain))
    changed.spatlm.validate()
    later = changed.spatlm.zones(2)
    assert all(later[name].chunks and later[name].dims == plain[name].dims for name in names)


@pytest.mark.parametrize("form", [lambda ds: ds, as_released], ids=["current", "released"])
def test_labels_that_were_computed_together_go_stale_together(form, tmp_path):
    farm = seasons(28, (2001, 2003), seed=3)
    for together, step in [
        (farm.spatlm.fit("cbind(z, w) ~ a", shared="year").spatlm.anova(), "anova"),
        (
            farm.spatlm.fit("z ~ a").spatlm.predict(spacing=200).spatlm.zones(2, method="kmeans"),
            "zones",
        ),
    ]:
        ds = reopened(form(together), tmp_path)
        changed = ds.assign(z=ds.z + (ds.year == 2003) * ds.a)
        with pytest.raises(GeoxrError, match="2003"):
            changed.spatlm.table(step)
        # The other year knows it, even when it is selected after a step.
        later = changed.spatlm.describe()
        first = later.sel(year=2001)
        if step == "anova":
            first.sel(response="w").spatlm.table(step)
            first = first.sel(response="z")
            assert is_refused(changed.sel(response="z").spatlm.cross_validate)
        assert is_refused(first.spatlm.table, step)
        assert later.assign(z=ds.z).spatlm.table(step).size
    changed.spatlm.refit().spatlm.table("fit")


def test_an_edit_of_one_separate_fit_leaves_the_others(yearly):
    changed = yearly.assign(z=yearly.z + (yearly.year == 2002))
    assert (
        changed.sel(year=2001).spatlm.table("fit").equals(yearly.sel(year=2001).spatlm.table("fit"))
    )
    assert is_refused(changed.spatlm.table, "fit")


def test_released_archives_are_put_in_order_and_know_a_crop(plain):
    old, generator = as_released(plain), np.random.default_rng(2)
    changed = shuffled(old, generator, ["zone_number", "means_level", "lag", *GRID])
    changed = changed.isel(bound=[1, 0], boot_derived=[1, 0])
    for step in ("zones", "means", "variogram", "intervals", "bootstrap"):
        assert changed.spatlm.table(step).equals(plain.spatlm.table(step))
    whole_map = as_released(plain.spatlm.average())
    whole_map.spatlm.validate()
    for ds, step in [(old, "zones"), (old, "average"), (whole_map, "average")]:
        assert is_refused(ds.isel(grid_y=slice(2, None)).spatlm.table, step)
    assert is_refused(old.isel(average_area=[1, 0]).spatlm.table, "average")


def test_a_summary_says_that_a_step_failed_for_every_selected_label():
    fitted = seasons(28, seed=3).spatlm.fit("z ~ g")
    with warned("labels.failed", step="predict"):
        mapped = fitted.spatlm.predict({"x": [500], "y": [500], "g": ["q"]}).spatlm.exceedance(8)
    for years in ([2002, 2003], [2002], 2002):
        found = sections(slices.unpacked(mapped.sel(year=years)))
        assert {each.code for each in found["predict"].warnings} == {"labels.failed"}
        assert found["fit"].tables
