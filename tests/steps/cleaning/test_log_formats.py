"""One harvest, as different programs export it."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import geoxr
from geoxr.results import record
from tests.harvests import CRS, ORIGIN, SWATH, harvest
from tests.said import heard, refused, stored, warned

FOOT, POUND_PER_ACRE = 0.3048, 892.179


@pytest.fixture(scope="module")
def field():
    return harvest(delay=0, passes=8, length=100)


@pytest.fixture(scope="module")
def parts(field):
    """What an export is made of. Such exports have no rows for the turns."""
    log = field.log.query("header == 1").set_axis(
        ["x", "y", "time", "flow", "distance", "swath", "moisture", "header", "crop"], axis=1
    )
    wet = 10 * log.flow / log.distance / SWATH
    when = pd.Timestamp("2023-10-01 23:55") + pd.to_timedelta(log.time, "s")
    return log.assign(wet=wet, dry=wet * (100 - log.moisture) / 84.5, when=when)


def deere(p):
    return {
        "DISTANCE": p.distance / FOOT,
        "SWATHWIDTH": SWATH / FOOT,
        "VRYIELDVOL": p.dry * POUND_PER_ACRE / 56,
        "SECTIONID": 1,
        "Crop": 173,
        "WetMass": p.wet * POUND_PER_ACRE,
        "Moisture": p.moisture,
        "Time": p.when.dt.strftime("%m/%d/%Y %I:%M:%S %p"),
    }


def sms(p):
    return {
        "Distance(m)": p.distance,
        "Duration(s)": 1,
        "Swth Wdth(m)": SWATH,
        "Time": "10/1/2023",
        "Area Count": "On",
        "Moisture(%)": p.moisture,
        "Yld Mass(Dry)(tonne/ha)": p.dry,
    }


def sms_shapefile(p):
    return {
        "Product": "CORN",
        "Distance_f": p.distance / FOOT,
        "Duration_s": 1,
        "Swth_Wdth_": SWATH / FOOT,
        "Moisture__": p.moisture,
        "Crop_Flw_M": p.flow / 0.45359237,
    }


def metric_deere(p):
    when = p.when.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z")
    return {"DISTANCE": p.distance, "SWATHWIDTH": SWATH, "VRYIELDMAS": p.dry, "IsoTime": when}


def plain_words(p):
    return {
        "Timestamp": (45_000 + p.time / 86_400).round(5),
        "Speed (mph)": p.distance / 0.44704,
        "Header Width (ft)": SWATH / FOOT,
        "Crop": "Milho",
        "Dry Yield (bu/ac)": p.dry * POUND_PER_ACRE / 56,
    }


def hours_past_midnight(p):
    return {"Time": p.when.dt.strftime("%H:%M:%S"), "yield_kg_ha": 1000 * p.dry}


def table(parts, columns):
    return pd.DataFrame({"x": parts.x, "y": parts.y} | columns).reset_index(drop=True)


def assert_is_the_harvest(ds, field, parts):
    kept = ds.clean_reason.values == 0
    assert kept.mean() > 0.65
    np.testing.assert_allclose(ds.clean_yield[kept], parts.dry[kept], rtol=1e-3)
    assert float(ds.clean_mass) == pytest.approx(field.tonnes, rel=0.03)


@pytest.mark.parametrize(
    "export", [sms, sms_shapefile, metric_deere, plain_words, hours_past_midnight]
)
def test_an_export_needs_no_option(field, parts, export):
    ds = field.campaign(table(parts, export(parts))).spatlm.clean()
    assert_is_the_harvest(ds, field, parts)


def test_deeres_crop_is_asked_for_or_read_beside_the_shapefile(field, parts, tmp_path):
    geopandas = pytest.importorskip("geopandas")
    rows = table(parts, deere(parts))
    with refused("clean.moisture_needs_crop"):
        field.campaign(rows).spatlm.clean()
    points = geopandas.points_from_xy(rows.pop("x"), rows.pop("y"))
    geopandas.GeoDataFrame(rows, geometry=points, crs=CRS).to_file(tmp_path / "a.shp")
    stated = {"CropName": "Corn", "DataAttributes": [{"Name": "WetMass", "Unit": "lb1ac-1"}]}
    (tmp_path / "a-Deere-Metadata.json").write_text(json.dumps(stated))
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for path in tmp_path.glob("a*"):
            archive.write(path, f"doc/{path.name}")
    for name in ("a.shp", "b.zip"):
        ds = geoxr.open_campaign(tmp_path / name).spatlm.clean()
        assert_is_the_harvest(ds, field, parts)
        assert "clean.unit_usual" not in stored(ds, "clean")
    (tmp_path / "a-Deere-Metadata.json").write_text("[1")
    assert "crop" not in geoxr.open_campaign(tmp_path / "a.shp").attrs


def test_the_sections_of_a_header_are_one_reading(field, parts):
    whole = table(parts, metric_deere(parts))
    sections = [whole.assign(x=whole.x + 2 * at, SECTIONID=at, SWATHWIDTH=2.0) for at in (-1, 0, 1)]
    ds = field.campaign(pd.concat(sections).sort_index(kind="stable", ignore_index=True))
    ds = ds.spatlm.clean()
    assert_is_the_harvest(ds.isel(site=ds.SECTIONID == 0), field, parts)
    assert ds.clean_yield[ds.SECTIONID != 0].isnull().all()


def test_a_flow_without_its_unit_is_asked_for(field, parts):
    columns = {"mass": parts.flow, "seconds": 1, "dist": parts.distance / 0.0254}
    ds = field.campaign(table(parts, columns | {"moist": parts.moisture}))
    with refused("clean.needs_unit", column="mass"):
        ds.spatlm.clean("maize")
    ds = ds.spatlm.clean("maize", columns={"flow": "mass (kg/s)", "swath": "6 m"})
    assert_is_the_harvest(ds, field, parts)


def test_position_and_yield_alone_get_the_filters_that_they_can(parts):
    rows = pd.DataFrame({"x": parts.x - ORIGIN[0], "y": parts.y - ORIGIN[1], "z": parts.dry})
    rows = rows.sample(frac=1, random_state=0, ignore_index=True)
    rows.loc[:2, "z"] = 0, 400, 22
    with warned("clean.own_units", column="z"):
        ds = geoxr.campaign(rows).spatlm.clean()
    assert ds.clean_yield[:3].isnull().all()
    assert ds.clean_yield.notnull().mean() > 0.85
    assert ds.clean_mass.isnull()
    applied = stored(ds, "clean")["clean.not_applied"].figures["applied"]
    assert applied == ["repeat", "position", "yield", "outlier"]
    with refused("clean.needs_unit"):
        geoxr.campaign(rows).spatlm.clean(units="bu/ac")


@pytest.mark.slow
def test_a_real_log_with_abbreviated_headers_agrees_with_its_own_cleaning(shared):
    with heard():
        log = geoxr.open_campaign(shared / "data" / "external" / "harvest" / "montana_2015.csv")
        ds = log.spatlm.clean("wheat", moisture=None, units="bu/ac")
    assert record.require(ds, "clean")["columns"]["swath"] == ["swth_w_", "in"]
    assert ((ds.clean_reason == 0) == (ds.rm_code == 0)).mean() > 0.9
    assert float((ds.clean_yield / ds["yield"]).median()) == pytest.approx(1, abs=0.005)


@pytest.fixture(scope="module")
def basswood():
    return geoxr.datasets.load("harvest").isel(site=slice(1000))


@pytest.mark.parametrize("lacking", [["interval (s)"], ["interval (s)", "distance (in)"]])
def test_uneven_intervals_are_read_from_a_clock_that_the_fixes_lag(basswood, lacking):
    whole, found = basswood.spatlm.clean(), basswood.drop_vars(lacking).spatlm.clean()
    assert found.clean_yield.count() > 0.9 * whole.clean_yield.count()
    assert abs(found.clean_yield / whole.clean_yield - 1).median() < 0.05


def test_a_date_beside_the_time_of_day_keeps_two_days_apart(basswood):
    seconds = basswood["GPS time (s)"].values
    seconds = np.cumsum(np.diff(seconds, prepend=seconds[0]).clip(0, 60))
    # The second day starts at the same hour as the first.
    seconds[500:] += 86_400 - seconds[500]
    times = pd.to_datetime(seconds + 1_347_962_400, unit="s")
    log = basswood.drop_vars("GPS time (s)")
    whole = log.assign(Timestamp=("site", times)).spatlm.clean()
    parts = {"Data": times.strftime("%d/%m/%Y"), "Hora": times.strftime("%H:%M:%S")}
    split = log.assign({name: ("site", each) for name, each in parts.items()})
    found = split.isel(site=np.random.default_rng(0).permutation(1000)).spatlm.clean()
    np.testing.assert_allclose(found.clean_yield.sortby("site"), whole.clean_yield)
