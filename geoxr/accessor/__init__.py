"""``ds.spatlm``: the public signatures and their documentation. The work is done below."""

import xarray as xr

from geoxr.accessor.checks import CheckMethods
from geoxr.accessor.data import DataMethods
from geoxr.accessor.farm import of_node
from geoxr.accessor.maps import MapMethods
from geoxr.accessor.models import ModelMethods
from geoxr.accessor.output import OutputMethods
from geoxr.accessor.plots import Plots
from geoxr.accessor.prescribing import PrescribingMethods
from geoxr.accessor.rates import RateMethods
from geoxr.accessor.sampling import SamplingMethods


class SpatialLinearModel(
    DataMethods,
    ModelMethods,
    CheckMethods,
    RateMethods,
    MapMethods,
    PrescribingMethods,
    SamplingMethods,
    OutputMethods,
):
    """Spatial linear models on a campaign. Each step returns a new Dataset.

    ``SpatialLinearModel(ds)`` is ``ds.spatlm``, in a form that a type checker can follow.

    Parameters
    ----------
    ds
        A campaign, with the results of any steps so far. It is not changed.

    Examples
    --------
    >>> import geoxr
    >>> fitted = geoxr.SpatialLinearModel(geoxr.datasets.load("meuse")).fit()
    >>> int(fitted.fit_used.sum())
    155
    """

    @property
    def plot(self) -> Plots:
        """The plots, such as ``ds.spatlm.plot.map()``."""
        return Plots(self._ds)


xr.register_dataset_accessor("spatlm")(SpatialLinearModel)  # type: ignore[no-untyped-call]
xr.register_datatree_accessor("spatlm")(of_node)  # type: ignore[no-untyped-call]
