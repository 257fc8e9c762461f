"""The list of steps behind ``ds.spatlm``."""

import xarray as xr

from geoxr.binding import Accessor, method
from geoxr.io.export import export
from geoxr.model.schema import validate
from geoxr.plot import Plots
from geoxr.report.page import report
from geoxr.report.summary import summary
from geoxr.report.tables import table
from geoxr.steps.bootstrap import bootstrap
from geoxr.steps.cross_validate import cross_validate
from geoxr.steps.deletion import compare, deletion
from geoxr.steps.describe import describe
from geoxr.steps.fit import fit, refit
from geoxr.steps.influence import flagged, influence
from geoxr.steps.lr_test import lr_test
from geoxr.steps.predict import predict
from geoxr.steps.select import select
from geoxr.steps.variogram import variogram
from geoxr.steps.zones import zones


@xr.register_dataset_accessor("spatlm")  # type: ignore[no-untyped-call]
class SpatialLinearModel(Accessor):
    """Spatial linear models on a campaign. Each step returns a new Dataset."""

    describe = method(describe)
    variogram = method(variogram)
    fit = method(fit)
    refit = method(refit)
    select = method(select)
    lr_test = method(lr_test)
    cross_validate = method(cross_validate)
    influence = method(influence)
    deletion = method(deletion)
    bootstrap = method(bootstrap)
    predict = method(predict)
    zones = method(zones)

    summary = method(summary)
    table = method(table)
    flagged = method(flagged)
    compare = method(compare)
    validate = method(validate)
    report = method(report)
    export = method(export)

    @property
    def plot(self) -> Plots:
        """The plots, such as ``ds.spatlm.plot.map()``."""
        return Plots(self._ds)
