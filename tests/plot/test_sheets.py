import io
import warnings

import matplotlib.pyplot as plt
import numpy as np
import PIL.Image
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import geoxr
from geoxr.plot import fonts
from geoxr.plot.sheets import images


@pytest.mark.parametrize("name", ["map", "zones", "variogram"])
def test_an_image_is_trimmed_and_loses_nothing(awkward, name):
    (image,) = images(getattr(awkward.spatlm.plot, name))
    ink = np.asarray(PIL.Image.open(io.BytesIO(image.png)).convert("L")) < 255
    for used in (ink.any(axis=0), ink.any(axis=1)):
        assert not used[[0, -1]].any()
        assert used[:10].any()
        assert used[-10:].any()
    assert not plt.get_fignums()


def test_each_panel_is_an_image_of_its_own(meuse):
    assert len(images(lambda ax: meuse.spatlm.plot.influence(["bi", "lmax"], ax=ax))) == 2


def test_the_users_style_is_neither_used_nor_changed(meuse):
    plain = images(meuse.spatlm.plot.qq)
    with plt.style.context("dark_background"):
        assert images(meuse.spatlm.plot.qq) == plain
        assert plt.rcParams["figure.facecolor"] == "black"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves matplotlib its own fonts only, and installs one that draws 产量 as solid blocks."""
    manager, found = font_manager.fontManager, []
    own = [font for font in manager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: found)

    def install(name, height):
        pen = TTGlyphPen(None)
        pen.moveTo((0, 0))
        for corner in [(0, height), (1000, height), (1000, 0)]:
            pen.lineTo(corner)
        pen.closePath()
        font = FontBuilder(1000)
        font.setupGlyphOrder([".notdef", "block"])
        font.setupCharacterMap(dict.fromkeys(map(ord, "产量"), "block"))
        font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
        font.setupHorizontalMetrics(dict.fromkeys([".notdef", "block"], (1000, 0)))
        font.setupHorizontalHeader(ascent=900, descent=-100)
        font.setupNameTable({"familyName": name, "styleName": "Regular"})
        font.setupOS2()
        font.setupPost()
        font.save(path := str(tmp_path / f"{name}.ttf"))
        found.append(path)
        return path

    fonts.fallbacks.cache_clear()
    fonts.warn_once.cache_clear()
    yield install
    fonts.fallbacks.cache_clear()


def header(ax):
    ax = ax.add((2, 2))
    ax.set_axis_off()
    ax.text(0, 0, "产量", size=48)


def block_height(image):
    """The height of a solid block of two letters, in thousandths of a letter's width."""
    ink = np.asarray(PIL.Image.open(io.BytesIO(image.png)).convert("L")) < 128
    rows, columns = ink.any(axis=1).sum(), ink.any(axis=0).sum()
    assert ink.sum() > 0.97 * rows * columns
    return pytest.approx(2000 * rows / columns, abs=25)


@pytest.mark.parametrize("key", ["font.family", "font.sans-serif"])
def test_the_users_font_draws_a_chinese_header(install, key):
    for name, height in [("Another", 400), ("Chosen", 800)]:
        font_manager.fontManager.addfont(install(name, height))
    with plt.rc_context({key: ["Chosen"]}):
        assert block_height(images(header)[0]) == 800


def test_an_installed_font_supplies_the_letters_that_are_lacking(install):
    install("Installed", 600)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert block_height(images(header)[0]) == 600


def test_letters_that_no_font_has_are_named(install):
    with pytest.warns(geoxr.GeoxrWarning, match="产量") as said:
        assert images(header) == images(header)
    assert [each.message.code for each in said] == ["plot.no_font"]
