from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import box

from geoxr import GeoxrWarning, campaign, open_campaign
from tests.intake.said import advised
from tests.said import warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
FAULTS = Path(__file__).parents[1] / "faults"
FARM = open_campaign(FAULTS / "phosphorus_old.csv", crs=32722).drop_vars("P")
GRID = pd.DataFrame({"x": np.repeat([10.0, 30, 50, 70], 4), "y": np.tile([10.0, 30, 50, 70], 4)})
SITES = campaign(GRID)


def cores(name, labels, jitter=0.0):
    rows = pd.concat([GRID.assign(**{name: each, "P": at}) for at, each in enumerate(labels)])
    random = np.random.default_rng(0)
    rows = rows.sort_index(kind="stable").reset_index(drop=True)
    return rows.assign(x=rows.x + random.normal(0, jitter, len(rows)), P=rows.P + rows.y / 7)


def log(seed, **columns):
    places = np.random.default_rng(seed).uniform(0, 80, (2000, 3))
    return pd.DataFrame(places, columns=["x", "y", "z"]).assign(**columns)


def test_two_depths_at_each_site():
    with advised("campaign.keep_apart", by=["depth"]):
        FARM.spatlm.join(FAULTS / "lab_two_depths.csv")
    ds = FARM.spatlm.join(FAULTS / "lab_two_depths.csv", by="depth")
    np.testing.assert_allclose(ds.P.sel(site=1), [25.6, 5.1])


@pytest.mark.parametrize(
    ("name", "labels", "jitter"),
    [
        ("lote", ["a", "b"], 0),
        ("top", [0.0, 0.2, 0.4], 0),
        ("Prof (cm)", [20, 40], 1),
        ("camada", ["0-20", "20-40"], 1),
        ("ano", [2022, 2023], 1),
    ],
)
def test_the_column_is_named_even_if_it_is_not_taken(name, labels, jitter):
    rows = cores(name, labels, jitter)
    with pytest.warns(GeoxrWarning) as caught:
        SITES.spatlm.join(rows, columns="P")
    assert [each.message.notice.remedy.figures for each in caught] == [{"by": [name]}]
    ds = SITES.spatlm.join(rows, by=name)
    np.testing.assert_allclose(ds.P, np.arange(len(labels))[:, None] + GRID.y.to_numpy() / 7)


@pytest.mark.parametrize("jitter", [0, 1])
@pytest.mark.parametrize("by", [None, "year"])
def test_years_and_depths_together(jitter, by):
    rows = pd.concat([cores("depth", ["A", "B"], jitter).assign(year=y) for y in (2022, 2023)])
    with pytest.warns(GeoxrWarning) as caught:
        SITES.spatlm.join(rows, by=by)
    assert sorted(caught[0].message.notice.remedy.figures["by"]) == ["depth", "year"]


@pytest.mark.parametrize(
    ("name", "labels"), [("year", [2022, 2023]), ("season", [1, 2]), ("date", ["May", "June"])]
)
def test_the_logs_of_two_harvests(name, labels):
    both = pd.concat([log(at, **{name: each}) for at, each in enumerate(labels)])
    with advised("campaign.keep_apart", by=[name]):
        SITES.spatlm.join(both)


@pytest.mark.parametrize("kind", ["datetime64[ns]", str])
def test_two_harvests_that_only_their_times_tell_apart(kind):
    logs = [log(y, time=pd.date_range(f"{y}-03-01", periods=2000, freq="s")) for y in (2022, 2023)]
    SITES.spatlm.join(logs[0].astype({"time": kind}))
    with advised("campaign.add_year") as caught:
        SITES.spatlm.join(pd.concat(logs).astype({"time": kind}))
    assert caught[0].message.notice.figures["columns"][0].figures["labels"] == ["2022", "2023"]


def test_replicates_measured_depths_and_a_nights_rest_are_no_occasions():
    np.testing.assert_allclose(SITES.spatlm.join(cores("rep", [1, 2])).P, 0.5 + GRID.y / 7)
    one = log(0).sort_values("x")
    SITES.spatlm.join(one.assign(date=np.where(one.x < 33, "1 May", "2 May"), depth=one.z // 9))


def test_the_crop_maps_of_two_years():
    with advised("campaign.keep_apart", by=["year"]):
        FARM.spatlm.join(FAULTS / "stacked_crops.geojson", columns="crop")
    ds = FARM.spatlm.join(FAULTS / "stacked_crops.geojson", by="year")
    assert ds.crop.sel(site=1).values.tolist() == ["soy", "maize"]


def test_stacked_polygons_under_any_name_or_none():
    halves = [box(0, 0, 40, 80), box(40, 0, 80, 80)]
    maps = gpd.GeoDataFrame({"N": [1, 2, 3, 4], "plan": list("aabb")}, geometry=halves * 2)
    with advised("campaign.keep_apart", by=["plan"]):
        SITES.spatlm.join(maps)
    with warned("source.stacked_polygons", first=1, second=3):
        SITES.spatlm.join(maps.drop(columns="plan"))
    SITES.spatlm.join(maps.assign(N=[1, 2, 1, 2]), columns="N")


def test_years_whose_polygons_differ_in_outline():
    shapes = [box(0, 0, 80, 80), box(0, 0, 20, 20)]
    with advised("campaign.keep_apart", by=["safra"]):
        SITES.spatlm.join(gpd.GeoDataFrame({"safra": ["22/23", "23/24"]}, geometry=shapes))


def test_a_second_depth_at_one_site_or_in_any_order():
    rows = cores("depth", [20, 40])
    for source in (
        rows.drop(rows.index[3::2]),
        cores("depth", [20, 40], 1).sample(32, random_state=0),
    ):
        with advised("campaign.keep_apart", by=["depth"]):
            SITES.spatlm.join(source)


def test_a_patch_may_differ_from_its_field_in_depth_or_crop():
    shapes = [box(0, 0, 80, 80), box(0, 0, 60, 80)]
    soils = gpd.GeoDataFrame({"depth": ["0-50", "50-100"], "crop": list("ab")}, geometry=shapes)
    assert SITES.spatlm.join(soils).crop.values.tolist() == ["b"] * 12 + ["a"] * 4
    with advised("campaign.keep_apart", by=["depth"]):
        SITES.spatlm.join(soils.set_geometry(shapes[:1] * 2))
