import base64
import json
import zlib

import numpy as np
import pyproj
import pytest

import geoxr
from geoxr.notices import Wording
from geoxr.report.cases import cases_of
from geoxr.report.explorer import content, packing, thinning
from geoxr.report.explorer.frame import Frame


def content_of(ds):
    cases = cases_of(ds)
    return content.Content.of(cases, len(cases), Wording())


def unpacked(packed):
    ranks = np.frombuffer(zlib.decompress(base64.b64decode(packed["bytes"])), np.uint8)
    ranks = ranks.reshape(-1, packed["count"]).astype(np.int64)
    codes = 256 ** np.arange(len(ranks)) @ ranks
    steps = np.cumsum((codes >> 1) ^ -(codes & 1))
    return np.where(steps, (packed["start"] + steps) / 10.0 ** packed["decimals"], np.nan)


@pytest.mark.parametrize("size", [1e-6, 1, 1e7])
def test_packed_values_keep_three_digits_and_their_gaps(size):
    values = size * np.random.default_rng(0).lognormal(0, 0.5, 500)
    values[::7] = np.nan
    found = unpacked(packing.numbers(values, packing.decimals_for(values)))
    np.testing.assert_allclose(found, values, rtol=0.005)


def test_a_map_is_thinned_to_its_budget_and_says_so(fitted, monkeypatch):
    ds = fitted.spatlm.predict(spacing=40).spatlm.influence(simulations=99, seed=0)
    monkeypatch.setattr(thinning, "_PLACES_BUDGET", 3000)
    monkeypatch.setattr(thinning, "_SAMPLES_BUDGET", 900)
    found = content_of(ds)
    arrays = found.data["views"][0]["arrays"]
    assert len(json.dumps([found.data["places"], found.data["samples"], arrays])) < 4000
    said = {each.code: each.figures for each in found.caption}
    assert said["explorer.thinned_places"]["stride"] > 1
    assert said["explorer.thinned_samples"] == {"count": arrays["measured"]["count"], "total": 155}
    assert set(unpacked(arrays["measured"])) < set(ds.zinc.values)


def test_the_way_that_a_grid_runs_does_not_turn_the_map(fitted):
    ds = fitted.spatlm.predict(spacing=100)
    turned = ds.isel(grid_x=slice(None, None, -1), grid_y=slice(None, None, -1))
    assert content_of(turned).still == content_of(ds).still


def test_the_arrow_points_to_true_north():
    # Albers's grid for the United States is turned by about 15 degrees in Oregon.
    x, y = pyproj.Proj("EPSG:5070")(-121, 44)
    points = np.random.default_rng(0).uniform(0, 100, (5, 2)) + np.array([x, y])
    table = {"x": points[:, 0], "y": points[:, 1], "z": np.arange(5)}
    frame = Frame.around(points)
    assert frame.north(geoxr.campaign(table, crs=5070)) == pytest.approx(25 * 0.6029, abs=0.05)
    assert frame.north(geoxr.campaign(table)) is None


def test_management_zones_are_named_without_limits(fitted):
    ds = fitted.spatlm.predict(spacing=100).spatlm.zones(3, method="kmeans")
    zones = content_of(ds).views[0].layers[2]
    assert (len(zones.classes), zones.title.figures["title"].code) == (
        3,
        "kriging.management_zones",
    )
    assert not content_of(ds).views[0].places["zone"].words


def test_layers_come_from_the_steps_sections_in_the_catalogs_order(full):
    sources = [layer.source for layer in content_of(full).views[0].layers]
    assert sources == ["mean", "upper", "zone", "chance0", "rate0", "upper", "measured"]
