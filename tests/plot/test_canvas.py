import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.plot import canvas
from tests.said import refused

pytestmark = pytest.mark.slow

PLOTS = [
    *("boxplot", "postplot", "variogram", "qq", "cross_validation", "weights"),
    *("influence", "influence_map", "bootstrap", "map", "zones"),
]


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize("field", ["meuse", "awkward"])
def test_each_plot_fits_its_own_figure(request, assert_legible, field, name):
    getattr(request.getfixturevalue(field).spatlm.plot, name)()
    assert len(plt.get_fignums()) == 1
    assert_legible(plt.gcf())


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_keeps_to_the_given_axes(nugget, assert_legible, name):
    figure, ax = plt.subplots()
    before = nugget.copy(deep=True)
    result = getattr(nugget.spatlm.plot, name)(ax=ax)
    assert np.ravel(result)[0].axes is ax
    assert plt.get_fignums() == [figure.number]
    assert figure.get_size_inches().tolist() == plt.rcParams["figure.figsize"]
    assert_legible(figure)
    xr.testing.assert_identical(nugget, before)


def test_plots_work_from_an_archive(awkward, tmp_path):
    awkward.to_netcdf(tmp_path / "results.nc")
    with xr.open_dataset(tmp_path / "results.nc") as ds:
        for name in PLOTS:
            ax = plt.figure().add_subplot()
            getattr(ds.spatlm.plot, name)(ax=ax)
            assert ax.has_data()


@pytest.mark.parametrize("name", PLOTS[2:])
def test_a_plot_without_its_step_says_what_to_run_and_opens_no_figure(name):
    with refused("results.missing"):
        getattr(geoxr.datasets.load("wheat").spatlm.plot, name)()
    assert not plt.get_fignums()


@pytest.mark.parametrize("ax", ["left", [], 3])
def test_ax_must_be_axes(meuse, ax):
    with refused("plot.not_axes"):
        meuse.spatlm.plot.qq(ax=ax)


def test_labels_are_plain_text_with_readable_units():
    assert canvas.text("$a$ <b> 5%", "(t/ha)^2") == r"\$a\$ <b> 5% ((t/ha)²)"
    assert canvas.text("pH", "1") == "pH"
    assert canvas.text("word " * 100).count("\n") == 2


def test_thinning_is_the_same_each_time():
    assert canvas.thinned(100).tolist() == list(range(100))
    rows = canvas.thinned(1_000_000)
    assert len(np.unique(rows)) == len(rows) < 50_000
    assert np.array_equal(rows, canvas.thinned(1_000_000))
