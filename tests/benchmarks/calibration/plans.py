"""Whether a plan's expected error comes true, and thinning by a plan beats thinning at random."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import geoxr
from tests.benchmarks.calibration.tables import shares, show
from tests.benchmarks.common import external
from tests.fields import ROBUST, lattice

SIDE = 25
CELLS = lattice(SIDE, 40.0) + 20
CASES = {
    "100 sites and 40 more": {},
    "A large nugget": {"nugget": 1.0},
    "A new survey of 80": {"keep": False, "count": 80},
    "`log(z)`, in own units": {"log": True},
    "A covariate on the map": {"formula": "z ~ a", "slope": 1.0, "given": True},
    "An interpolated covariate": {"formula": "z ~ a", "slope": 1.0},
    "Site-wise tails": {"options": ROBUST | {"df": 5}, "df": 5},
    "Poisson counts, as a rate": {"options": {"family": "poisson"}, "counts": True},
    "Two correlated responses": {
        "formula": "cbind(z, w) ~ 1",
        "options": {"correlated": "response"},
    },
    "1,800 sites beside a gap, by Vecchia": {"sites": 1800, "options": {"neighbors": 20}},
}
THINNED = {
    "soja98.csv": ("PROD", "P", "K", "MO"),
    "responses/bahia.csv": ("SOC_target", "pH_target", "Clay_target"),
}


def outcome(seed, case):
    """The squares of the promised error, and of the map's real one after sampling and refitting."""
    random, count = np.random.default_rng(seed), case.get("sites", 100)
    sites = random.random((count, 2)) * (1000 if count == 100 else [600, 1000])
    points = np.vstack([CELLS, sites])
    fields = np.linalg.cholesky(np.exp(-cdist(points, points) / 200)) @ random.normal(
        size=(len(points), 3)
    )
    signal, a = fields[:, 0] + case.get("slope", 0) * fields[:, 1], fields[:, 1]

    def measured(rows):
        noise = random.standard_t(case.get("df", 1e9), len(rows)) * case.get("nugget", 0.15) ** 0.5
        z = signal[rows] + noise
        w = 0.8 * signal[rows] + 0.6 * fields[rows, 2] + random.normal(0, 0.4, len(rows))
        columns = {"x": points[rows, 0], "y": points[rows, 1], "a": a[rows], "w": w}
        if case.get("counts"):
            rate = np.exp(1 + z / 2)
            return columns | {"z": random.poisson(rate), "rate": rate}
        return columns | {"z": np.exp(z / 2) if case.get("log") else z}

    grid = xr.Dataset(coords={"x": CELLS[::SIDE, 0], "y": CELLS[:SIDE, 1]})
    formula = case.get("formula", "log(z) ~ 1" if case.get("log") else "z ~ 1")
    known = grid.assign(a=(("x", "y"), a[: SIDE**2].reshape(SIDE, SIDE)))

    def mapped(columns):
        fit = geoxr.campaign(columns, crs="local").spatlm.fit(formula, **case.get("options", {}))
        if "slope" in case and not case.get("given"):
            return fit.spatlm.predict(spacing=40, boundary=[(0, 0), (1e3, 0), (1e3, 1e3), (0, 1e3)])
        return fit.spatlm.predict(known)

    def of_z(ds):
        return ds.sel(response="z") if "response" in ds.dims else ds

    before, keep = measured(SIDE**2 + np.arange(count)), case.get("keep", True)
    try:
        planned = of_z(mapped(before).spatlm.plan(case.get("count", 40), keep=keep))
    except geoxr.GeoxrError as error:
        if error.code != "plan.no_dependence":
            raise
        return {"Promised": np.nan, "Real": np.nan}
    new = measured(cdist(np.column_stack([planned.plan_x, planned.plan_y]), CELLS).argmin(axis=1))
    after = of_z(mapped({k: np.append(before[k], v) for k, v in new.items()} if keep else new))
    misses = after.pred_response_mean.transpose("grid_x", "grid_y").values.ravel()
    misses = misses - measured(np.arange(SIDE**2))["rate" if case.get("counts") else "z"]
    promised = planned.plan_error.values
    return {"Promised": promised[-1] ** 2, "Real": np.mean(misses**2)}


def promised_and_real(case, fields):
    found = np.sqrt(shares(partial(outcome, case=case), fields))
    return {**found, "Ratio": found["Promised"] / found["Real"]}


def thinned(ds, name, count, draws):
    """The error at the other sites from those that a plan keeps, and from as many at random."""
    fit, points = ds.spatlm.fit(f"{name} ~ 1"), np.column_stack([ds.x, ds.y])
    planned = fit.spatlm.predict(points).spatlm.plan(count, keep=False)
    kept = cdist(np.column_stack([planned.plan_x, planned.plan_y]), points).argmin(axis=1)

    def error(kept):
        rest = np.delete(np.arange(len(points)), kept)
        mapped = ds.isel(site=kept).spatlm.fit(f"{name} ~ 1").spatlm.predict(points[rest])
        return np.sqrt(np.mean((mapped.pred_mean.values - ds[name].values[rest]) ** 2))

    random = np.random.default_rng(0)
    others = np.array([error(random.permutation(len(points))[:count]) for _ in range(draws)])
    return error(kept), others


def main(fields=8):
    rows = (
        (name, promised_and_real(case, max(fields // (4 if "sites" in case else 1), 1)))
        for name, case in CASES.items()
    )
    show("Field", rows)
    rows = []
    for file, names in THINNED.items():
        ds = geoxr.open_campaign(external(file))
        for name in names:
            found = {count: thinned(ds, name, count, 20) for count in (40, 80)}
            ratios = {
                f"{count} kept": own / others.mean() for count, (own, others) in found.items()
            }
            rows.append((f"{file.split('/')[-1][:-4]}, {name}", ratios))
    show("The plan's error over that at random", rows)
