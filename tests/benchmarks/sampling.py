"""A sampling plan beside the kriging of its map."""

from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.common import in_turn, peak_memory, soja, within

_SIDE, _COUNT = 200, 100


def plan():
    ds = soja()
    axes = {a: np.linspace(ds[a].values.min(), ds[a].values.max(), _SIDE) + 0.0137 for a in "xy"}
    krige = partial(ds.spatlm.fit("PROD ~ 1").spatlm.predict, xr.Dataset(coords=axes))
    place = partial(krige().spatlm.plan, _COUNT)
    (kriging, _), (ours, planned) = in_turn([krige, place], 3)
    assert planned.plan_error[-1] < planned.plan_grid_error[-1] < planned.plan_error[0]
    work = "A plan of 100 samples, 256 sites and 40,000 cells"
    yield within(work, ours, "one kriging", kriging, 100)
    peak = peak_memory(place)[0] / 2**20
    yield "Its memory", f"{peak:.0f} MiB", "", "", "under 1 GiB", peak < 1024
