"""The report in Chromium, opened from a file as a user would."""

import base64
import io
import os
import re
import shutil
from collections import defaultdict

import numpy as np
import PIL.Image
import pyproj
import pytest

import geoxr
from geoxr.notices import phrase
from geoxr.report.cases import Case

pytestmark = pytest.mark.slow

DESK, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
SIDEWAYS, TOUCH = {"width": 740, "height": 360}, {"has_touch": True, "is_mobile": True}
HOSTILE = "</script><img src=x onerror=alert(1)><!--"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    if program is None:
        if os.environ.get("CI"):
            pytest.fail("chromium is missing")
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program,
            # Chromium refuses to start its sandbox as root.
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
            args=["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"],
        )


@pytest.fixture
def opened(browser):
    """Opens a report, and fails the test if the page errs or asks for anything."""
    faults, contexts = [], []

    def open_(path, viewport=DESK, **options):
        contexts.append(browser.new_context(viewport=viewport, offline=True, **options))
        tab = contexts[-1].new_page()
        tab.on("pageerror", faults.append)
        tab.on("console", lambda message: faults.append(message.text))
        tab.on("request", lambda sent: sent.url == path.as_uri() or faults.append(sent.url))
        tab.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            tab.wait_for_selector("#reading")
        return tab

    yield open_
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture(scope="module")
def meuse(fitted):
    ds = fitted.spatlm.predict(spacing=50, boundary=geoxr.datasets.load_boundary("meuse"))
    return ds.spatlm.zones(3).spatlm.exceedance([500])


@pytest.fixture(scope="module")
def mapped(meuse, tmp_path_factory):
    return meuse.spatlm.report(tmp_path_factory.mktemp("meuse") / "report.html")


@pytest.fixture(scope="module")
def whole(full, tmp_path_factory):
    return full.spatlm.report(tmp_path_factory.mktemp("full") / "report.html")


@pytest.fixture(scope="module")
def ringed(meuse, tmp_path_factory):
    """The map with 39 samples to re-check."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Case, "suspects", meuse.site.values[::4].tolist())
        patch.setattr("geoxr.report.page.all_figures", lambda ds: defaultdict(list))
        return meuse.spatlm.report(tmp_path_factory.mktemp("ringed") / "report.html")


def position(tab, x, y):
    """Where a place lies on the screen."""
    frame = tab.evaluate("JSON.parse(document.getElementById('map-data').textContent).frame")
    tab.evaluate("new Promise(requestAnimationFrame)")
    box = tab.locator("#stage").bounding_box()
    scale = box["width"] / frame["width"] / frame["pixel"]
    right, down = (float(x) - frame["left"]) * scale, (frame["top"] - float(y)) * scale
    return {"x": box["x"] + right, "y": box["y"] + down}


def metre(tab):
    """Its length on the screen."""
    return (position(tab, 1000, 0)["x"] - position(tab, 0, 0)["x"]) / 1000


def reading(tab, x=None, y=None):
    if x is not None:
        tab.mouse.move(**position(tab, x, y))
    return tab.inner_text("#reading")


def figures(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


def picture(tab):
    image = PIL.Image.open(io.BytesIO(tab.locator("#plot").screenshot()))
    return np.asarray(image.convert("RGB"), float)


def pixels(address):
    image = PIL.Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    colours = np.asarray(image.convert("RGBA"), float)
    return colours * colours[..., 3:] / 255


def pages(tab, **options):
    return len(re.findall(rb"/Type /Page\b", tab.pdf(**options)))


def lonely_cell(ds):
    """The predicted cell that is farthest from any site."""
    gap = np.hypot(ds.grid_x - ds.x, ds.grid_y - ds.y).min("site").where(ds.pred_mean.notnull())
    return ds.isel(gap.argmax(...))


def test_a_place_reads_its_prediction_interval_zone_and_chance(meuse, mapped, opened):
    tab, cell = opened(mapped), lonely_cell(meuse)
    tab.get_by_label("Above 500").check()
    text = reading(tab, cell.grid_x, cell.grid_y)
    threshold, chance, mean, _, lower, upper, zone, *rest = figures(text)
    expected = [cell[f"pred_response_{name}"].item() for name in ("mean", "lower", "upper")]
    assert [mean, lower, upper] == pytest.approx(expected, abs=0.5)
    assert zone == cell.zone_class
    assert [threshold, chance] == [500, round(100 * cell.exceedance_probability.item())]
    limits = np.exp(meuse[["zone_lower", "zone_upper"]].sel(zone_number=zone).to_array())
    assert rest[:2] == pytest.approx(limits.values, rel=0.005)
    x, y, latitude, longitude = rest[2:]
    degrees = pyproj.Transformer.from_crs(28992, 4326).transform(x, y)
    assert (latitude, longitude) == pytest.approx(degrees, abs=2e-5)
    assert (x, y) == pytest.approx((cell.grid_x.item(), cell.grid_y.item()), abs=10)
    assert str(phrase("explorer.unpredicted")) in reading(tab, 178700, 333500)


def test_a_sample_reads_its_label_its_result_and_the_prediction_there(meuse, mapped, opened):
    site = meuse.isel(site=100)
    text = reading(tab := opened(mapped), site.x, site.y)
    assert text.startswith(f"Sample {site.site.item()}: zinc {site.zinc.item():,.0f} mg/kg.")
    there = meuse.pred_response_mean.sel(grid_x=site.x, grid_y=site.y, method="nearest")
    assert figures(tab.inner_text("#reading strong")) == pytest.approx([there.item()], abs=0.5)


def test_a_held_place_reads_each_layer_in_turn(meuse, mapped, opened):
    tab, cell = opened(mapped), lonely_cell(meuse)
    tab.mouse.click(**position(tab, cell.grid_x, cell.grid_y))
    reading(tab, 178700, 333500)
    width = cell.pred_response_upper - cell.pred_response_lower
    expected = {
        "Uncertainty": width,
        "Zones": cell.zone_class,
        "Prediction": cell.pred_response_mean,
    }
    for name, value in expected.items():
        tab.get_by_label(name, exact=True).check()
        assert figures(tab.inner_text("#reading strong"))[0] == pytest.approx(value.item(), abs=1)
    tab.click("#release")
    assert str(phrase("explorer.unpredicted")) in reading(tab, 178700, 333500)


def test_the_mouse_and_the_keys_zoom_and_pan(meuse, mapped, opened):
    tab, site = opened(mapped), meuse.isel(site=100)
    whole, start = metre(tab), position(tab, site.x, site.y)
    tab.mouse.move(**start)
    for _ in range(2):
        tab.mouse.wheel(0, -200)
    tab.wait_for_function("() => getComputedStyle(plot).getPropertyValue('--zoom') > 3")
    assert metre(tab) == pytest.approx(4 * whole, rel=0.01)
    assert position(tab, site.x, site.y) == pytest.approx(start, abs=2)
    tab.mouse.down()
    tab.mouse.move(start["x"] + 20, start["y"] + 50, steps=2)
    tab.mouse.up()
    moved = {"x": start["x"] + 20, "y": start["y"] + 50}
    assert position(tab, site.x, site.y) == pytest.approx(moved, abs=2)
    assert tab.locator("#release").is_hidden()
    assert reading(tab, site.x, site.y).startswith(f"Sample {site.site.item()}:")
    bar = tab.locator("#scale").bounding_box()["width"]
    assert bar == pytest.approx(figures(tab.inner_text("#scale"))[0] * metre(tab), abs=0.5)
    for key, zoom in [("+", 8), ("-", 4), ("0", 1)]:
        tab.keyboard.press(key)
        assert metre(tab) == pytest.approx(zoom * whole, rel=0.01)
    tab.click("#enlarge")
    assert metre(tab) > 1.5 * whole


def test_two_fingers_zoom(mapped, opened):
    tab = opened(mapped, PHONE, **TOUCH)
    whole, middle = metre(tab), position(tab, 180000, 331500)
    fingers = tab.context.new_cdp_session(tab)
    for kind, gap in [("touchStart", 20), ("touchMove", 40), ("touchMove", 60), ("touchEnd", 0)]:
        points = [middle | {"y": middle["y"] + side * gap, "id": side + 1} for side in (-1, 1)]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points * bool(gap)})
    assert metre(tab) == pytest.approx(3 * whole, rel=0.02)
    assert tab.evaluate("[visualViewport.scale, scrollY]") == [1, 0]


def test_a_search_or_a_link_shows_its_sample(meuse, ringed, opened):
    tab = opened(ringed)
    whole = metre(tab)
    for typed, start in [(" 15", "Sample 15:"), ("<b>none", "No sample")]:
        tab.get_by_role("search").locator("input").fill(typed)
        tab.keyboard.press("Enter")
        tab.locator("#reading", has_text=start).wait_for()
    assert "<b>none" in reading(tab)
    assert metre(tab) > 2 * whole
    tab.click(".recheck summary")
    for link in (tab.locator("#findings a.site").nth(1), tab.locator(".recheck a.site").last):
        link.click()
        tab.locator("#reading", has_text=f"Sample {link.inner_text()}:").wait_for()
        site, box = meuse.sel(site=int(link.inner_text())), tab.locator("#plot").bounding_box()
        place = position(tab, site.x, site.y)
        assert box["x"] < place["x"] < box["x"] + box["width"]
        assert 0 < place["y"] < box["y"] + box["height"] < DESK["height"]


def test_every_sample_to_recheck_is_ringed_and_has_coordinates(meuse, ringed, opened):
    tab, sites = opened(ringed), meuse.isel(site=slice(None, None, 4))
    rows = tab.locator(".recheck tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => Number(cell.textContent)))"
    )
    degrees = pyproj.Transformer.from_crs(28992, 4326).transform(sites.x.values, sites.y.values)
    expected = np.column_stack([sites.site, sites.zinc, *degrees, sites.x, sites.y])
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-5)
    last, corner = position(tab, sites.x[-1], sites.y[-1]), tab.locator("#plot").bounding_box()
    x, y = (round(last[axis] - corner[axis]) for axis in "xy")
    for shown in (True, False):
        tab.set_checked("#rings", shown)
        near = picture(tab)[y - 9 : y + 10, x - 9 : x + 10]
        assert (np.abs(near - [213, 0, 14]).max(axis=-1) < 50).any() == shown


def test_each_layer_has_its_own_picture_and_legend(mapped, opened):
    tab, seen = opened(mapped), {}
    for name in ("Prediction", "Uncertainty", "Zones", "Above 500", "Samples"):
        tab.get_by_label(name, exact=True).check()
        seen[tab.inner_text(".legend-title:visible")] = picture(tab).sum()
    assert len(set(seen.values())) == 5
    assert [title.split()[0] for title in seen] == [
        "Predicted",
        "Width",
        "Zones",
        "Chance",
        "Measured",
    ]


def test_the_keyboard_reaches_layers_places_and_samples(meuse, mapped, opened):
    tab = opened(mapped)
    for key in ("Tab", "ArrowRight", "Tab", "Tab", "ArrowUp"):
        tab.keyboard.press(key)
    assert tab.inner_text(".legend-title:visible").startswith("Width of the 95% interval")
    first = figures(reading(tab))
    tab.keyboard.press("ArrowUp")
    assert "Predicted zinc" in reading(tab)
    assert (figures(reading(tab))[-4], tab.evaluate("scrollY")) == (first[-4], 0)
    assert figures(reading(tab))[-3] > first[-3]
    for key, at in [("n", 0), ("n", 1), ("p", 0), ("p", -1)]:
        tab.keyboard.press(key)
        assert reading(tab).startswith(f"Sample {meuse.site.values[at]}:")


@pytest.mark.parametrize("viewport", [PHONE, SIDEWAYS])
def test_a_tap_in_a_ring_reads_its_sample_on_the_screen(meuse, ringed, opened, viewport):
    tab, sites = opened(ringed, viewport, **TOUCH), meuse.isel(site=slice(None, None, 4))
    tab.get_by_label("Zones").tap()
    gaps = np.hypot(*(sites[axis].values - sites[axis].values[:, None] for axis in "xy"))
    site = sites.isel(site=np.sort(gaps)[:, 1].argmax())
    middle = position(tab, site.x, site.y)
    for right, down in [(6, 0), (-6, 0), (0, 6), (0, -6)]:
        tab.touchscreen.tap(middle["x"] + right, middle["y"] + down)
        assert reading(tab).startswith(f"Sample {site.site.item()}:")
        tab.tap("#release")
    tab.touchscreen.tap(**middle)
    assert [figures(each)[0] for each in tab.locator(".classes li").all_inner_texts()] == [1, 2, 3]
    for part in ("#plot", "#reading"):
        box = tab.locator(part).bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] < viewport["height"]


def test_the_first_screen_has_the_map_and_the_findings(mapped, opened):
    tab = opened(mapped)
    for part in ("#plot", "#scale", ".north", ".legend", "#findings"):
        box = tab.locator(part).bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] < DESK["height"]
    assert tab.inner_text("#scale") == "1 km"
    assert tab.locator("#scale").bounding_box()["width"] == pytest.approx(
        1000 * metre(tab), abs=0.5
    )
    assert tab.locator("#plot .boundary").is_visible()


def test_without_scripts_the_same_map_stands_still(mapped, opened):
    still = opened(mapped, java_script_enabled=False)
    assert not still.locator(".controls").is_visible()
    assert still.inner_text(".legend-title:visible") == "Predicted zinc (mg/kg)"
    assert still.locator("#plot img").is_visible()
    drawn = opened(mapped).eval_on_selector("#whole", "canvas => canvas.toDataURL()")
    first, second = map(pixels, (still.get_attribute("#plot img", "src"), drawn))
    # They differ only at the rims of the dots, and by a shade where a value was rounded.
    assert np.mean(np.abs(first - second).max(axis=-1) < 15) > 0.98
    still.click("#fit summary")
    assert still.locator("#fit table").is_visible()


def test_seasons_and_nutrients_switch_and_their_names_stay_text(opened, tmp_path):
    x, y, noise = np.random.default_rng(0).uniform(0, 100, (3, 30))
    table = {
        "id": [f"{HOSTILE}{at}" for at in range(30)] * 2,
        "x": np.tile(x, 2),
        "y": np.tile(y, 2),
        "season": [HOSTILE] * 30 + [" wet "] * 30,
        "P": np.append(x + noise, 1000 + y + noise),
        "K": np.append(5000 + noise + y, 9000 + noise - x),
    }
    ds = geoxr.campaign(table, site="id", by="season").spatlm.fit("cbind(P, K) ~ x")
    ds = ds.spatlm.predict(spacing=10)
    tab = opened(ds.spatlm.report(tmp_path / "report.html"))
    tab.mouse.click(**position(tab, x[3], y[3]))
    for response in "PK":
        for season in ds.season.values.tolist():
            tab.get_by_role("combobox", name="season").select_option(value=season)
            tab.get_by_role("combobox", name="response").select_option(response)
            heading = tab.locator("#findings h2:visible", has_text=season.strip())
            heading.filter(has_text=re.compile(rf"\b{response}\b")).wait_for()
            named, text = reading(tab).split(f"Sample {HOSTILE}3: {response} ")
            own = ds.sel(season=season, response=response, site=f"{HOSTILE}3")
            assert season.strip() in named
            assert season.strip() in tab.inner_text(".legend-title:visible")
            assert figures(text)[0] == pytest.approx(own[response].item(), abs=0.5)
            ends = own.pred_mean.min().item(), own.pred_mean.max().item()
            said = tab.locator("#findings dd:visible", has_text="runs from").inner_text()
            assert figures(said)[:2] == pytest.approx(ends, abs=0.5)
    assert tab.locator("img[src=x]").count() == 0


def test_predictions_at_points_can_be_read(fitted, opened, tmp_path):
    ds = fitted.spatlm.predict({"x": [179000, 181000], "y": [333000, 330000], "dist": [0.1, 0.5]})
    text = reading(opened(ds.spatlm.report(tmp_path / "report.html")), 181000, 330000)
    assert figures(text)[0] == pytest.approx(ds.pred_response_mean[1].item(), abs=0.5)


@pytest.mark.parametrize("viewport", [PHONE, DESK])
def test_the_page_fits_a_phone_and_a_desk(whole, opened, viewport):
    tab = opened(whole, viewport)
    tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert tab.evaluate("document.documentElement.scrollWidth - innerWidth") <= 0
    assert tab.inner_text("h1") == "<i>Farm</i> & 5%"
    assert (tab.locator("b, i, u").count(), tab.locator("script").count()) == (0, 2)
    scales = tab.eval_on_selector_all(
        "section img", "all => all.map(i => i.width / i.naturalWidth)"
    )
    # An image that failed to load has no scale, and one that shrank far cannot be read.
    assert 0.4 < min(scales) <= max(scales) < 1
    tab.evaluate("document.querySelectorAll('.scroll').forEach(each => each.scrollLeft = 999)")
    lefts = tab.eval_on_selector_all(
        "th.name", "all => all.map(th => th.getBoundingClientRect().x)"
    )
    assert min(lefts) >= 0


def test_the_page_prints_with_its_tables_unfolded(whole, opened):
    tab = opened(whole)
    assert not tab.locator("#fit table").is_visible()
    assert 5 <= pages(tab) <= 22
    folded = tab.locator("#fit details").bounding_box()["height"]
    tab.emulate_media(media="print")
    assert tab.locator("#fit details").bounding_box()["height"] > 4 * folded
    assert not tab.locator(".controls").is_visible()
    tab.evaluate("document.querySelectorAll('.first ~ *').forEach(each => each.remove())")
    assert pages(tab, format="Letter") == pages(tab, format="A4") == 1
    assert tab.locator("#findings dd").count() == 5
    assert tab.locator("#findings table").is_visible()
