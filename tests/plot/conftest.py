import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import geoxr


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="package")
def meuse():
    """Every step that has a plot, on the covariate grid and with the boundary."""
    data = geoxr.datasets
    ds = data.load("meuse").spatlm.fit().spatlm.variogram().spatlm.cross_validate()
    ds = ds.spatlm.influence().spatlm.bootstrap(20, seed=1)
    ds = ds.spatlm.predict(data.load_grid("meuse"), boundary=data.load_boundary("meuse"))
    return ds.spatlm.zones(4)


@pytest.fixture(scope="package")
def awkward():
    """A narrow field with text labels, a missing value, and names that look like mathematics."""
    oxford = geoxr.datasets.load("oxford")
    table = {
        "id": [f"<b>$\\{at}^$%" for at in range(oxford.sizes["site"])],
        "x": oxford.x.values,
        "y": oxford.y.values,
        "$\\bad$ (R$/ha)": oxford.P.values,
        "a$^$": oxford.OM.where(oxford.site != 5).values,
    }
    with warnings.catch_warnings(action="ignore", category=geoxr.GeoxrWarning):
        ds = geoxr.campaign(table, site="id").spatlm.fit("`$\\bad$` ~ `a$^$`")
        ds = ds.spatlm.variogram().spatlm.cross_validate().spatlm.influence()
        return ds.spatlm.bootstrap(10, seed=1).spatlm.predict(spacing=50).spatlm.zones()


@pytest.fixture(scope="package")
def nugget():
    """A chessboard, which no covariance model fits better than independent errors."""
    x, y = (axis.ravel() for axis in np.mgrid[:7.0, :7.0])
    z = (-1) ** (x + y) + np.random.default_rng(3).normal(0, 0.5, x.size)
    with warnings.catch_warnings(action="ignore", category=geoxr.GeoxrWarning):
        ds = geoxr.campaign({"x": x, "y": y, "z": z}).spatlm.fit().spatlm.variogram()
        ds = ds.spatlm.cross_validate().spatlm.influence().spatlm.bootstrap(10, seed=1)
        return ds.spatlm.predict(spacing=0.5).spatlm.zones()


@pytest.fixture
def assert_legible():
    """Draws a figure, and checks that nothing is cut off and that no two names overlap."""

    def check(figure):
        figure.canvas.draw()
        ink, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
        assert (ink.min >= page.min).all()
        assert (ink.max <= page.max).all()
        for ax in figure.axes:
            names = [name.get_window_extent() for name in ax.texts if name.get_visible()]
            for first, second in itertools.combinations(names, 2):
                assert not first.padded(-1).overlaps(second.padded(-1))
            if legend := ax.get_legend():
                assert legend.get_window_extent().y1 <= ax.xaxis.label.get_window_extent().y0 + 1

    return check
