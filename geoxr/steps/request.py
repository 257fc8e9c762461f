"""What the plan of `geoxr.analyze` tells a step, so that the step can say its own part in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.results.sample import Sample
from geoxr.steps.mapping import grid

# A run draws its seed from these, which users hardly choose. So a step can tell a drawn seed even
# when the run is repeated with it.
DRAWN_SEEDS = range(4_000_000_000, 4_200_000_000)


@dataclass(frozen=True, eq=False)
class Request:
    """The argument of the four functions that a step's entry in the catalog may name.

    Before the fit, `check` refuses a wrong argument, and may give the arguments back with their
    files read. Then `room` refuses a result that would be too large. When the step's turn comes,
    `defaults` gives the arguments that the user left open, and `obstacle` the notice of why the
    step does not suit this analysis, if it does not.

    Attributes
    ----------
    ds
        The campaign with all its labels, and the results so far.
    options
        The options of `geoxr.analyze` that were given.
    by_step
        Each step's arguments, under its own names for them.
    seed
        The run's one seed, given or drawn.
    samples
        Gives the sample of each label that can be fitted.
    """

    ds: xr.Dataset
    step: str
    options: Mapping[str, Any]
    by_step: Mapping[str, dict[str, Any]]
    seed: int
    samples: Callable[[], list[Sample]]

    @property
    def arguments(self) -> dict[str, Any]:
        """This step's own."""
        return self.by_step[self.step]

    def places(self) -> int:
        """How many points or cells each label's prediction will have, judged before the fit."""
        predict = self.by_step["predict"]
        if (at := predict.get("at")) is not None:
            return int(at.sizes["site"] if "site" in at.dims else at["x"].size * at["y"].size)
        points = np.column_stack([self.ds["x"], self.ds["y"]])
        extents = [grid.extent(points[each.used], points[~each.used]) for each in self.samples()]
        if not extents:
            return 0
        corners = np.vstack(extents)
        x, y, *_ = grid.lay_out(
            corners, corners[:0], predict.get("spacing"), predict.get("boundary")
        )
        return len(x) * len(y)


def fitted_sites(ds: xr.Dataset) -> int:
    """The sites in the fit, for the label that has most."""
    return int(ds["fit_used"].sum("site").max())


def at_first_label(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset at the first label of its measurements, where each of them is a column."""
    return ds.isel(dict.fromkeys(slices.measured_dims(ds), 0))
