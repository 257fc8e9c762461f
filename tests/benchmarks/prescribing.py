"""Prescribing a million cells and writing them, beside kriging them."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import shapely

import geoxr
from tests.benchmarks.common import external, in_turn, within

_CELLS = 1_000_000
_RULES = {
    "lime": {
        "rate": "max(80 - V, 0) * 0.12",
        "units": "t/ha",
        "step": 0.1,
        "limits": [0.4, 4],
        "price": 180,
    }
}


def million():
    """soja98's base saturation within its sites' hull, and lime for a spreader of 6 m."""
    ds = geoxr.open_campaign(external("responses/soja98_laudo.csv"), crs="EPSG:31982")
    hull = shapely.MultiPoint(np.column_stack([ds.x, ds.y])).convex_hull
    fitted = ds.spatlm.fit("V ~ 1")
    krige = partial(fitted.spatlm.predict, spacing=(hull.area / _CELLS) ** 0.5, boundary=hull)
    mapped = krige()
    assert abs(mapped.pred_mean.count() / _CELLS - 1) < 0.01
    with tempfile.TemporaryDirectory() as folder:

        def written(name):
            done = mapped.spatlm.prescribe(_RULES, width=6, min_area=0.01)
            return done.spatlm.export(Path(folder, name), "prescribe")

        names = {"a shapefile": "lime.shp", "an ISOXML task": "TASKDATA.zip"}
        (base, _), *ours = in_turn([krige, *(partial(written, name) for name in names.values())], 3)
    for name, (time, _) in zip(names, ours, strict=True):
        yield within(f"Prescribing a million cells, as {name}", time, "kriging them", base, 5)
