import io

import matplotlib.pyplot as plt
import numpy as np
import PIL.Image
import pytest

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
