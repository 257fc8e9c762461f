"""The list of steps behind ``ds.spatlm``."""

import xarray as xr

from geoxr.binding import Accessor, method
from geoxr.plot import Plots


@xr.register_dataset_accessor("spatlm")  # type: ignore[no-untyped-call]
class SpatialLinearModel(Accessor):
    """Spatial linear models on a campaign. Each step returns a new Dataset."""

    describe = method("steps.describe")
    variogram = method("steps.variogram")
    fit = method("steps.fit")
    refit = method("steps.fit")
    select = method("steps.select")
    lr_test = method("steps.lr_test")
    cross_validate = method("steps.cross_validate")
    influence = method("steps.influence")
    deletion = method("steps.deletion")
    bootstrap = method("steps.bootstrap")
    predict = method("steps.predict")
    zones = method("steps.zones")

    summary = method("report.summary")
    table = method("report.frames")
    flagged = method("steps.influence")
    compare = method("steps.deletion")
    validate = method("results.schema")
    report = method("report.page")
    export = method("io.export")

    @property
    def plot(self) -> Plots:
        """The plots, such as ``ds.spatlm.plot.map()``."""
        return Plots(self._ds)
