import numpy as np

from geoxr.notices import phrase
from tests.said import refused


def test_the_index_plot_has_the_cutoff_and_names_the_flagged_sites(awkward):
    chosen = {"scheme": "scaled", "objective": "q"}
    dots = awkward.spatlm.plot.influence("lmax", **chosen)
    part = awkward.sel(measure="lmax", **chosen)
    np.testing.assert_array_equal(dots.get_offsets()[:, 1].filled(np.nan), part.influence_value)
    assert dots.axes.lines[0].get_ydata()[0] == part.influence_cutoff
    names = [name.get_text().replace(r"\$", "$") for name in dots.axes.texts]
    assert names == awkward.spatlm.flagged("lmax", **chosen) != []


def test_the_influence_map_marks_the_flagged_sites(meuse):
    dots, sites = meuse.spatlm.plot.influence_map("bi"), meuse.spatlm.flagged("bi")
    flagged = meuse.sel(site=sites)
    np.testing.assert_array_equal(dots.get_offsets(), np.column_stack([flagged.x, flagged.y]))
    assert dots.axes.texts[0].get_text() == str(sites[0])


def test_the_influence_map_says_when_nothing_is_flagged(nugget):
    dots = nugget.spatlm.plot.influence_map("predictor")
    assert dots.axes.get_legend().texts[0].get_text() == str(phrase("plot.flagged", shown=None))


def test_the_bootstrap_plot_marks_the_intervals_and_the_estimate(meuse):
    (ax,) = meuse.spatlm.plot.bootstrap("range")
    ends = meuse.boot_interval.sel(parameter="range").values.ravel()
    assert [line.get_xdata()[0] for line in ax.lines] == [*ends, meuse.fit_estimate[-1]]
    assert ax.get_xlabel() == "range (m)"
    counts = [patch.get_data().values.sum() for patch in ax.patches]
    assert counts == meuse.boot_kept.sum("replicate").values.tolist()


def test_a_lazy_bootstrap_is_drawn_without_its_fixed_parameters(meuse):
    lazy = meuse.spatlm.refit(fixed={"range": 200}).spatlm.bootstrap(10, seed=1, compute=False)
    labels = [ax.get_xlabel() for ax in lazy.spatlm.plot.bootstrap()]
    assert labels == ["Intercept", "sqrt(dist)", "nugget", "partial_sill"]
    assert lazy.boot_estimate.chunks


def test_a_bootstrap_that_kept_nothing_says_so(meuse):
    lazy = meuse.spatlm.bootstrap(4, seed=1, compute=False)
    ds = lazy.assign(boot_kept=lazy.boot_kept.copy(data=np.zeros(lazy.boot_kept.shape, bool)))
    (ax,) = ds.spatlm.plot.bootstrap("nugget_share")
    assert ax.texts[0].get_text() == str(phrase("plot.no_replicate"))


def test_unknown_choices_list_the_known_ones(meuse):
    with refused("argument.unknown_choice") as caught:
        meuse.spatlm.plot.bootstrap("sill")
    assert "practical_range" in caught.value.notice.figures["allowed"]
    with refused("argument.unknown_choice", allowed=["additive", "scaled"]):
        meuse.spatlm.plot.influence(scheme="other")
