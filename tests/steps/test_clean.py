"""Cleaning a simulated harvest, whose truth is known, and the real logs."""

import numpy as np
import pandas as pd
import pytest
import scipy
import shapely
import xarray as xr

import geoxr
from geoxr.results import record
from geoxr.results.harvest import harvested_outline
from tests.harvests import CRS, ORIGIN, SWATH, harvest
from tests.said import heard, refused, stored, warned

FLOW = "flow (kg/s)"
HELD = {"range": 30, "nugget": 0.3, "partial_sill": 1}


@pytest.fixture(scope="module")
def field():
    return harvest()


@pytest.fixture(scope="module")
def cleaned(field):
    return field.campaign().spatlm.clean()


def failing(ds, name):
    masks = dict(
        zip(ds.clean_reason.flag_meanings.split(), ds.clean_reason.flag_masks, strict=True)
    )
    return (ds.clean_reason.values & masks[name]) > 0


def smoothed(ds, values, places, count=30):
    """A quick map: the mean of the nearest readings that have a value."""
    known = np.isfinite(values)
    tree = scipy.spatial.KDTree(np.column_stack([ds.x, ds.y])[known])
    return values[known][tree.query(places, count)[1]].mean(axis=1)


def test_the_harvest_is_recovered(field, cleaned):
    assert float(cleaned.clean_delay) == pytest.approx(12, abs=2)
    assert float(cleaned.clean_mass) == pytest.approx(field.tonnes, rel=0.02)
    assert float(cleaned.clean_area) == pytest.approx(field.hectares, rel=0.02)
    assert int(cleaned.clean_pass.max()) == 16
    assert record.require(cleaned, "clean")["warnings"] == []
    cleaned.spatlm.validate()


def test_a_real_patch_survives_and_the_map_beats_a_trim(field, cleaned):
    x, y = cleaned.x.values - ORIGIN[0], cleaned.y.values - ORIGIN[1]
    inside = (field.from_patch(x, y) < 14) & ~failing(cleaned, "overlap")
    assert cleaned.clean_yield[inside].notnull().mean() > 0.9
    assert float(cleaned.clean_yield[inside].mean()) == pytest.approx(
        field.truth(x, y)[inside].mean(), rel=0.1
    )
    raw = cleaned.clean_raw_yield.where(cleaned.header == 1)
    trimmed = raw.where(abs(raw - raw.mean()) < 3 * raw.std())
    places = np.random.default_rng(0).uniform(0, [field.width, field.length], (500, 2))
    ours, theirs = (
        np.mean((smoothed(cleaned, each.values, places + ORIGIN) - field.truth(*places.T)) ** 2)
        for each in (cleaned.clean_yield, trimmed)
    )
    assert ours < theirs / 4


def test_bare_ground_that_passes_agree_on_is_kept():
    field = harvest(patch=0)
    ds = field.campaign().spatlm.clean()
    bare = field.from_patch(ds.x.values - ORIGIN[0], ds.y.values - ORIGIN[1]) < 8
    assert (ds.clean_yield[bare & ~failing(ds, "overlap")] < 0.5).mean() > 0.9


def test_each_fault_gets_its_reason_and_nothing_is_deleted(field, cleaned):
    xr.testing.assert_equal(
        cleaned[FLOW.replace("/", "_")], field.campaign()[FLOW.replace("/", "_")]
    )
    np.testing.assert_array_equal(cleaned.clean_yield.isnull(), cleaned.clean_reason > 0)
    np.testing.assert_array_equal(failing(cleaned, "header"), cleaned.header == 0)
    np.testing.assert_array_equal(failing(cleaned, "position"), cleaned.x > ORIGIN[0] + 200)
    partial = cleaned.clean_pass.values % 5 == 0
    cutting = cleaned.header.values == 1
    assert failing(cleaned, "overlap")[partial & cutting].mean() > 0.95
    assert failing(cleaned, "overlap")[~partial].mean() < 0.02
    assert failing(cleaned, "speed")[cutting & (cleaned["distance (m)"] < 0.6)].all()
    table = cleaned.spatlm.table("clean")
    assert table.removed.sum() == cleaned.clean_yield.isnull().sum()
    assert table.failed["overlap"] == failing(cleaned, "overlap").sum()


def test_yield_follows_its_formula(field):
    log, ds = field.log, field.campaign().spatlm.clean(delay=12, moisture=None, units="kg/ha")
    expected = (log[FLOW].shift(-12) / log["distance (m)"] / SWATH * 1e4).to_numpy()
    kept = ds.clean_reason.values == 0
    np.testing.assert_allclose(ds.clean_yield[kept], expected[kept])
    dry = field.campaign().spatlm.clean("soybean", delay=12, units="bu/ac")
    expected = expected * (100 - log["moisture (%)"].shift(-12).to_numpy()) / 87 / 67.2511
    kept = dry.clean_reason.values == 0
    np.testing.assert_allclose(dry.clean_yield[kept], expected[kept], rtol=1e-5)
    assert (dry.clean_mass.units, dry.clean_area.units) == ("bu", "ac")


def test_a_log_that_is_in_place_is_not_shifted():
    assert harvest(delay=0).campaign().spatlm.clean().clean_delay == 0


def test_grain_that_arrives_after_the_log_breaks_off_is_estimated(field):
    ds = field.campaign(field.log.query("header == 1")).spatlm.clean()
    assert float(ds.clean_delay) == pytest.approx(12, abs=2)
    assert float(ds.clean_mass) == pytest.approx(field.tonnes, rel=0.02)
    assert "clean.unlogged" in stored(ds, "clean")


def test_turns_with_the_header_down_add_no_area(field):
    ds = field.campaign(field.log.drop(columns="header")).spatlm.clean()
    assert float(ds.clean_area) == pytest.approx(field.hectares, rel=0.05)
    assert ds.clean_yield[field.log.header.to_numpy() == 0].notnull().mean() < 0.03


@pytest.mark.parametrize("header", [0, 1])
def test_a_long_wait_changes_nothing(field, cleaned, header):
    at = int(np.flatnonzero(field.log.header == 0)[25])
    wait = field.log.iloc[[at] * 3000].assign(header=header, **{FLOW: 0.0, "distance (m)": 0.02})
    wait[["x", "y"]] += np.random.default_rng(0).normal(0, 0.02, (3000, 2))
    log = pd.concat([field.log[:at], wait, field.log[at:]], ignore_index=True)
    ds = field.campaign(log.assign(**{"time (s)": log.index})).spatlm.clean()
    for name in ("clean_delay", "clean_mass", "clean_area"):
        assert float(ds[name]) == pytest.approx(float(cleaned[name]), rel=0.02)
    assert int(ds.clean_yield.count()) == pytest.approx(int(cleaned.clean_yield.count()), rel=0.02)


def test_filters_change_or_turn_off(field, cleaned):
    filters = {"overlap": False, "pass_start": 5, "yield": (5, None)}
    ds = field.campaign().spatlm.clean(filters=filters)
    assert not failing(ds, "overlap").any()
    assert failing(ds, "pass_start").sum() == 5 * 16
    assert ds.clean_yield.min() >= 5
    typed = field.campaign().spatlm.clean(filters=["overlap=off", "pass_start=5", "yield=5,"])
    xr.testing.assert_equal(typed.clean_reason, ds.clean_reason)
    # Removing readings removes no grain.
    assert ds.clean_mass == cleaned.clean_mass


def test_a_boundary_limits_the_harvest(field):
    half = shapely.box(*ORIGIN - 30, ORIGIN[0] + 8 * SWATH - 3.6, ORIGIN[1] + 200)
    ds = field.campaign().spatlm.clean(boundary=half)
    assert set(ds.clean_pass.values[ds.clean_reason == 0]) <= set(range(1, 9))
    x, y = np.meshgrid(np.arange(0.2, 44.4, 0.4), np.arange(0.5, field.length))
    tonnes = field.truth(x, y).mean() * 44.4 * field.length / 1e4
    assert float(ds.clean_mass) == pytest.approx(tonnes, rel=0.03)


@pytest.mark.slow
def test_the_map_ends_where_the_harvest_does_and_a_part_still_fits():
    field = harvest(passes=8, length=80)
    corner = (field.log.x > ORIGIN[0] + 24) & (field.log.y > ORIGIN[1] + 40)
    ds = field.campaign(field.log.assign(header=field.log.header * ~corner)).spatlm.clean()
    with heard() as said:
        mapped = ds.spatlm.fit(fixed=HELD).spatlm.predict(spacing=2)
    assert not {"fit.missing_sites", "map.empty_hull"} & said.keys()
    assert int(mapped.pred_mean.count()) * 4 == pytest.approx(harvested_outline(ds).area, rel=0.06)
    assert mapped.pred_mean.sel(
        grid_x=ORIGIN[0] + 30, grid_y=ORIGIN[1] + 52, method="nearest"
    ).isnull()
    with heard():
        part = ds.isel(site=slice(150)).spatlm.fit("clean_yield ~ 1", fixed=HELD)
    assert record.present(part) == ["fit"]
    assert "clean_mass" not in part
    assert part.spatlm.summary()


@pytest.mark.slow
def test_seasons_are_cleaned_one_by_one():
    fields = [harvest(seed, passes=8, length=80, delay=delay) for seed, delay in [(1, 14), (2, 0)]]
    logs = pd.concat(
        [each.log.assign(year=at) for at, each in enumerate(fields)], ignore_index=True
    )
    ds = geoxr.campaign(logs, by="year", crs=CRS).spatlm.clean()
    np.testing.assert_allclose(ds.clean_delay, [14, 0], atol=2)
    np.testing.assert_allclose(ds.clean_mass, [each.tonnes for each in fields], rtol=0.02)
    with heard():
        part = ds.isel(site=slice(None, None, 8)).spatlm.fit("clean_yield ~ 1", fixed=HELD)
    assert part.spatlm.summary()


def test_rows_out_of_order_are_sorted_with_a_warning(field, cleaned):
    with warned("clean.clock_reversed"):
        ds = field.campaign(field.log[::-1].reset_index(drop=True)).spatlm.clean()
    np.testing.assert_allclose(ds.clean_yield[::-1], cleaned.clean_yield)
    with warned("clean.clock_overlaps"):
        field.campaign(
            field.log.assign(**{"time (s)": field.log["time (s)"] % 1000})
        ).spatlm.clean()


def test_two_machines_or_fields_are_told(field):
    log = field.log
    beside = log.assign(x=log.x + field.width, serial="B", **{FLOW: 1.3 * log[FLOW]})
    both = pd.concat([log.assign(serial="A"), beside]).sort_values("time (s)", ignore_index=True)
    with warned("clean.machines", names=list(both.serial.unique())):
        ds = field.campaign(both).spatlm.clean()
    assert float(ds.clean_mass) == pytest.approx(2.3 * field.tonnes, rel=0.02)
    with refused("clean.interleaved"):
        field.campaign(both.drop(columns="serial")).spatlm.clean()
    far = log.assign(x=log.x + 2000, **{"time (s)": log["time (s)"] + 9000})
    with warned("clean.pieces", count=2):
        field.campaign(pd.concat([log, far], ignore_index=True)).spatlm.clean()
    with warned("clean.fields", names=["east", "west"]):
        field.campaign(log.assign(field=np.where(log.index < 900, "east", "west"))).spatlm.clean()


@pytest.mark.parametrize(
    ("changes", "options", "code"),
    [
        ({"header": 0}, {}, "clean.nothing_cut"),
        ({FLOW: 0.0}, {}, "clean.no_grain_logged"),
        ({"x": 5e5, "y": 4.6e6}, {}, "clean.one_place"),
        ({"time (s)": 7}, {}, "clean.flow_needs_time"),
        ({"distance (m)": 5.2}, {}, "clean.distance_differs"),
        ({"crop": "lentils"}, {}, "clean.moisture_needs_crop"),
        ({"crop": ""}, {"moisture": 14, "units": "bu/ac"}, "clean.bushels_need_crop"),
        ({"crop": lambda log: np.where(log.index < 900, "corn", "soja")}, {}, "clean.two_crops"),
        ({}, {"filters": {"yield": (100, 200)}}, "clean.nothing_left"),
        ({}, {"filters": {"speed": 2}}, "clean.needs_range"),
        ({}, {"filters": {"header": 2}}, "clean.no_limit"),
        ({}, {"moisture": 0.14}, "clean.moisture_as_share"),
        ({}, {"columns": {"swath": 30}}, "clean.unknown_unit"),
    ],
)
def test_bad_input_is_refused(field, changes, options, code):
    with refused(code):
        field.campaign(field.log.assign(**changes)).spatlm.clean(**options)


def test_a_wrong_swath_is_told_and_can_be_stated(field, cleaned):
    ds = field.campaign(field.log.assign(**{"swath (m)": 9.0}))
    with warned("clean.swath_differs"):
        ds.spatlm.clean()
    xr.testing.assert_allclose(
        ds.spatlm.clean(columns="swath=6 m").clean_yield, cleaned.clean_yield
    )


def test_basswood_agrees_with_its_published_figures():
    ds = geoxr.datasets.load("harvest").spatlm.clean(units="bu/ac")
    logged = float((ds["distance (in)"] * ds["swath (in)"]).sum()) / 6_272_640
    assert float(ds.clean_mass) / logged == pytest.approx(119.7, rel=0.005)
    ours, theirs = harvested_outline(ds), geoxr.datasets.load_boundary("harvest")
    assert (ours & theirs).area > 0.88 * (ours | theirs).area


@pytest.mark.slow
@pytest.mark.parametrize(("name", "delay"), [("sample1", 0), ("sample2", 15)])
def test_real_logs_agree_with_their_cleaned_versions(shared, name, delay):
    folder = shared / "data" / "external" / "harvest"
    with heard():
        log = geoxr.open_campaign(folder / f"{name}.txt")
    ds = log.spatlm.clean(moisture=None)
    assert float(ds.clean_delay) == pytest.approx(delay, abs=2)
    theirs = pd.read_csv(folder / f"{name}_cleaned.csv", index_col="time")["yield"]
    theirs = theirs.reindex(ds["GPS time (s)"].values).to_numpy()
    assert np.mean(np.isnan(theirs) == ds.clean_yield.isnull().values) > 0.9
    places = np.column_stack([ds.x, ds.y])[np.isfinite(theirs)][::20]
    maps = [smoothed(ds, values, places) for values in (ds.clean_yield.values, theirs)]
    assert np.corrcoef(*maps)[0, 1] > 0.95
    late = log.assign({"flow (lb_s)": log["flow (lb_s)"].roll(site=9)}).spatlm.clean()
    assert float(late.clean_delay) == pytest.approx(delay + 9, abs=2)


def test_readings_in_no_order_warn_that_their_totals_are_rough(cleaned):
    kept = cleaned.clean_yield.dropna("site").to_dataframe()[["x", "y", "clean_yield"]]
    table = kept.sample(frac=1, random_state=0).rename(columns={"clean_yield": "dry yield (t/ha)"})
    with warned("clean.no_order"):
        geoxr.campaign(table.reset_index(drop=True), crs=CRS).spatlm.clean()
