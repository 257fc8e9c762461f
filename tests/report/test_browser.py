"""The report in Chromium, opened from a file as a user would."""

import base64
import io
import os
import re
import shutil

import numpy as np
import PIL.Image
import pytest

import geoxr
from geoxr.notices import phrase

pytestmark = pytest.mark.slow

DESK, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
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


def position(tab, x, y):
    """Where a place lies on the screen, from the map's corner."""
    frame = tab.evaluate("JSON.parse(document.getElementById('map-data').textContent).frame")
    scale = tab.locator("#plot").bounding_box()["width"] / frame["width"] / frame["pixel"]
    return {"x": (float(x) - frame["left"]) * scale, "y": (frame["top"] - float(y)) * scale}


def reading(tab, x=None, y=None):
    if x is not None:
        tab.hover("#plot", position=position(tab, x, y))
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


def lonely_cell(ds):
    """The predicted cell that is farthest from any site."""
    gap = np.hypot(ds.grid_x - ds.x, ds.grid_y - ds.y).min("site").where(ds.pred_mean.notnull())
    return ds.isel(gap.argmax(...))


def test_a_place_reads_its_prediction_interval_zone_and_chance(meuse, mapped, opened):
    tab, cell = opened(mapped), lonely_cell(meuse)
    tab.get_by_label("Above 500").check()
    text = reading(tab, cell.grid_x, cell.grid_y)
    mean, _, lower, upper, zone, *_ = figures(text)
    expected = [cell[f"pred_response_{name}"].item() for name in ("mean", "lower", "upper")]
    assert [mean, lower, upper] == pytest.approx(expected, abs=0.5)
    assert zone == cell.zone_class
    assert figures(text)[-4:-2] == [500, round(100 * cell.exceedance_probability.item())]
    limits = np.exp(meuse[["zone_lower", "zone_upper"]].sel(zone_number=zone).to_array())
    assert figures(text)[5:7] == pytest.approx(limits.values, rel=0.005)
    assert str(phrase("explorer.unpredicted")) in reading(tab, 178700, 333500)


def test_a_sample_reads_its_label_and_result(meuse, mapped, opened):
    site = meuse.isel(site=100)
    text = reading(opened(mapped), site.x, site.y)
    assert text.startswith(f"Sample {site.site.item()}: zinc {site.zinc.item():,.0f} mg/kg.")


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
    for key in ("Tab", "ArrowRight", "Tab", "ArrowUp"):
        tab.keyboard.press(key)
    assert tab.inner_text(".legend-title:visible").startswith("Width of the 95% interval")
    first = figures(reading(tab))
    tab.keyboard.press("ArrowUp")
    assert reading(tab).startswith("Predicted zinc")
    assert (figures(reading(tab))[-2], tab.evaluate("scrollY")) == (first[-2], 0)
    assert figures(reading(tab))[-1] > first[-1]
    for key, at in [("n", 0), ("n", 1), ("p", 0), ("p", -1)]:
        tab.keyboard.press(key)
        assert reading(tab).startswith(f"Sample {meuse.site.values[at]}:")


def test_a_phone_reads_the_map_by_touch(meuse, mapped, opened):
    tab, site = opened(mapped, PHONE, has_touch=True, is_mobile=True), meuse.isel(site=-1)
    tab.get_by_label("Zones").tap()
    tab.tap("#plot", position=position(tab, site.x, site.y))
    assert reading(tab).startswith(f"Sample {site.site.item()}:")
    assert tab.inner_text(".legend-title:visible").startswith("Zones")
    box = tab.locator("#reading").bounding_box()
    assert box["y"] + box["height"] < PHONE["height"]


def test_the_first_screen_has_the_map_and_all_the_findings(mapped, opened):
    tab = opened(mapped)
    for part in ("#plot", ".scale-bar", ".north", ".legend", "#findings"):
        box = tab.locator(part).bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] < DESK["height"]
    assert tab.inner_text(".scale-bar") == "1 km"
    length = position(tab, 1000, 0)["x"] - position(tab, 0, 0)["x"]
    assert tab.locator(".scale-bar").bounding_box()["width"] == pytest.approx(length, abs=0.5)
    assert tab.locator("#plot .boundary").is_visible()


def test_without_scripts_the_same_map_stands_still(mapped, opened):
    still = opened(mapped, java_script_enabled=False)
    assert not still.locator(".controls").is_visible()
    assert still.inner_text(".legend-title:visible") == "Predicted zinc (mg/kg)"
    assert still.locator("#plot img").is_visible()
    drawn = opened(mapped).eval_on_selector("canvas", "canvas => canvas.toDataURL()")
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
    tab.click("#findings summary")
    for response in "PK":
        for season in ds.season.values.tolist():
            tab.get_by_role("combobox", name="season").select_option(value=season)
            tab.get_by_role("combobox", name="response").select_option(response)
            heading = tab.locator("#findings h3:visible", has_text=season.strip())
            heading.filter(has_text=re.compile(rf"\b{response}\b")).wait_for()
            text, value = (
                reading(tab, x[3], y[3]),
                ds[response].sel(season=season, site=f"{HOSTILE}3"),
            )
            start = f"Sample {HOSTILE}3: {response} "
            assert text.startswith(start)
            assert season.strip() in tab.inner_text(".legend-title:visible")
            assert figures(text.removeprefix(start))[0] == pytest.approx(value.item(), abs=0.5)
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


def test_the_page_prints_with_its_tables_unfolded(whole, opened):
    tab = opened(whole)
    assert not tab.locator("#fit table").is_visible()
    assert 5 <= len(re.findall(rb"/Type /Page\b", tab.pdf())) <= 15
    folded = tab.locator("#fit details").bounding_box()["height"]
    tab.emulate_media(media="print")
    assert tab.locator("#fit details").bounding_box()["height"] > 4 * folded
    assert not tab.locator(".controls").is_visible()
