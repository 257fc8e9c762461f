import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

from geoxr.plot.site_names import name_points


def named(labels, x, y):
    figure, ax = plt.subplots()
    ax.set(xlim=(0, 1), ylim=(0, 1))
    name_points(ax, labels, np.array(x, float), np.array(y, float))
    return figure, ax


def test_points_at_one_place_all_get_their_names(assert_legible):
    figure, ax = named([f"site {at}" for at in range(8)], [0.5] * 8, [0.5] * 8)
    assert_legible(figure)
    assert all(name.get_visible() for name in ax.texts)


def test_names_in_the_corners_stay_inside_the_axes():
    figure, ax = named(["north-east", "south-west"], [1, 0], [1, 0])
    figure.canvas.draw()
    for name in ax.texts:
        assert name.get_visible()
        assert ax.bbox.count_contains(name.get_window_extent().corners()) == 4


def test_names_move_apart_when_the_limits_change(assert_legible):
    figure, ax = named(["first", "second", "third"], [0.2, 0.5, 0.8], [0.5] * 3)
    figure.canvas.draw()
    ax.set_xlim(-50, 50)
    assert_legible(figure)


def test_long_labels_keep_the_end_that_tells_them_apart():
    _, ax = named([f"Fazenda Santa Helena, core {at}" for at in (1, 2)], [0.2, 0.8], [0.2, 0.8])
    assert [name.get_text() for name in ax.texts] == [f"Fazenda …ena, core {at}" for at in (1, 2)]


@pytest.mark.parametrize(("kind", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_names_draw_in_vector_files(kind, start):
    figure, _ = named(list("abcdefg"), [0.5] * 7, [0.5] * 7)
    figure.savefig(file := io.BytesIO(), format=kind, bbox_inches="tight")
    assert file.getvalue().startswith(start)
