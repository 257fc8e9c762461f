"""Private: the plots behind ``ds.spatlm.plot``. They read Datasets and fit nothing."""

from geoxr.binding import Accessor, method
from geoxr.plot import checks, explore, maps, stability


class Plots(Accessor):
    """Each plot takes `ax=`, or else opens a figure, and returns matplotlib's artists."""

    boxplot = method(explore.boxplot)
    postplot = method(explore.postplot)
    variogram = method(explore.variogram)
    qq = method(checks.qq)
    cross_validation = method(checks.cross_validation)
    weights = method(checks.weights)
    influence = method(stability.influence)
    influence_map = method(stability.influence_map)
    bootstrap = method(stability.bootstrap)
    map = method(maps.prediction)
    zones = method(maps.zones)
    compare = method(maps.compare)
