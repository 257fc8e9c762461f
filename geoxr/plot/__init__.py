"""Private: the plots behind ``ds.spatlm.plot``. They read Datasets and fit nothing."""

from geoxr.binding import Accessor, method


class Plots(Accessor):
    """Each plot takes `ax=`, or else opens a figure, and returns matplotlib's artists."""

    boxplot = method("plot.explore")
    postplot = method("plot.explore")
    variogram = method("plot.explore")
    qq = method("plot.checks")
    cross_validation = method("plot.checks")
    weights = method("plot.checks")
    influence = method("plot.stability")
    influence_map = method("plot.stability")
    bootstrap = method("plot.stability")
    map = method("plot.maps")
    zones = method("plot.maps")
    compare = method("plot.maps")
