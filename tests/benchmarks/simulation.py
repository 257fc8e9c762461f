"""Conditional simulation beside gstlearn's turning bands."""

from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.common import faster, soja, timed, warm

_SIDE, _COUNT = 200, 100


def realizations():
    import gstlearn

    ds = soja()
    fitted = ds.spatlm.fit("PROD ~ 1")
    nugget, sill, reach = fitted.fit_estimate.values[1:].tolist()
    x, y = (np.linspace(ds[a].values.min(), ds[a].values.max(), _SIDE) + 0.0137 for a in "xy")
    mapped = fitted.spatlm.predict(xr.Dataset(coords={"x": x, "y": y}))

    def peer():
        sites = gstlearn.Db()
        for name in ("x", "y", "PROD"):
            sites[name] = ds[name].values
        sites.setLocators(["x", "y"], gstlearn.ELoc.X)
        sites.setLocator("PROD", gstlearn.ELoc.Z)
        grid = gstlearn.DbGrid.create([_SIDE] * 2, [x[1] - x[0], y[1] - y[0]], [x[0], y[0]])
        model = gstlearn.Model.createFromParam(
            gstlearn.ECov.EXPONENTIAL, reach, sill, flagRange=False
        )
        model.addCovFromParam(gstlearn.ECov.NUGGET, sill=nugget)
        model.setDriftIRF(0)
        gstlearn.simtub(sites, grid, model, gstlearn.NeighUnique.create(), nbsimu=_COUNT, seed=1)
        return np.asarray(grid["Simu*"]).T.reshape(_COUNT, _SIDE, _SIDE)

    theirs, drawn = timed(peer)
    ours, simulated = warm(partial(mapped.spatlm.simulate, _COUNT, seed=1, parameters="held"))
    # Both must have the kriged mean and spread. The mean of a hundred independent draws is off by
    # 0.1 sd, and that of gstlearn 1.11's by 0.15.
    own = simulated.sim_value.transpose("realization", "grid_y", "grid_x").values
    for values, error in [(own, 0.13), (drawn, 0.2)]:
        reduced = (values - mapped.pred_mean.values) / mapped.pred_sd.values
        assert np.sqrt(np.mean(reduced.mean(axis=0) ** 2)) < error
        assert abs(reduced.std() - 1) < 0.03
    yield faster("100 realizations, 256 sites to 40,000 cells", ours, "gstlearn", theirs, 30)
