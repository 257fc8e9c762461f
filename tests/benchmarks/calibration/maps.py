"""Maps: their stated error against the real one, and the bands of realizations and averages."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from shapely import MultiPoint

import geoxr
from tests.benchmarks.calibration.tables import shares, show

DATA = Path(__file__).parents[4] / "shared" / "data"
SURVEYS = [
    ("meuse", "log(zinc) ~ log(lead)"),
    ("meuse", "log(zinc) ~ sqrt(dist) + elev + om"),
    ("meuse", "log(zinc) ~ soil + C(ffreq)"),
    ("oxford", None),
    ("mercer.csv", "grain ~ straw"),
    ("soja98.csv", "PROD ~ P + K + PH + MO"),
]
# The nugget's share of a variance of 1, the range on 1 km², and whether the model is of the log.
FIELDS = [(0.3, 100, False), (0.1, 250, False), (0.7, 200, False), (0.3, 150, True)]
SITES, SIDE, FOLDS = 40, 10, 10


def held_out(ds, formula):
    """Ten folds, each fitted anew and mapped without the measurements of the sites that leave."""
    fitted = ds.spatlm.fit(formula)
    summary = fitted.spatlm.predict().spatlm.summary()
    headline = float(re.search(r"typical error \(RMSE\) of ([\d.]*\d)", summary)[1])
    ds = fitted.isel(site=fitted.fit_used.values)
    observed = (ds.fit_trend + ds.fit_residual).values
    fold = np.random.default_rng(0).permutation(len(observed)) % FOLDS
    found = np.empty((2, len(observed)))
    for k in range(FOLDS):
        rest = fitted.spatlm.refit(exclude=ds.site.values[fold == k].tolist())
        found[:, fold == k] = at_nearest_cells(rest, ds.isel(site=fold == k))
    error = observed - found[0]
    real = np.sqrt(np.mean(error**2))
    coverage = np.mean(abs(error) < 1.96 * found[1])
    return {
        "coverage": coverage,
        "real error": real,
        "headline": headline,
        "ratio": headline / real,
    }


def at_nearest_cells(fitted, sites):
    """The mean and sd on geoxr's own grid, whose cells are small and lie around these sites."""
    side = float(max(np.ptp(fitted.x.values), np.ptp(fitted.y.values))) / 600
    around = MultiPoint(np.column_stack([sites.x, sites.y])).buffer(2 * side)
    mapped = fitted.spatlm.predict(spacing=side, boundary=around)[["pred_mean", "pred_sd"]]
    places = {f"grid_{axis}": xr.DataArray(sites[axis].values) for axis in "xy"}
    return mapped.sel(places, method="nearest").to_array().values


def simulated(share, reach, logged, seed):
    generator, axis = np.random.default_rng(seed), (np.arange(SIDE) + 0.5) * 1000 / SIDE
    cells = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    points = np.vstack([1000 * generator.random((SITES, 2)), cells])
    root = np.linalg.cholesky((1 - share) * np.exp(-cdist(points, points) / reach))
    signal = root @ generator.normal(size=len(points))
    z = signal + share**0.5 * generator.normal(size=len(points))
    # The field's average is over all its ground, where the nugget averages out.
    ground = np.exp(signal[SITES:] + share / 2) if logged else signal[SITES:]
    z = np.exp(z) if logged else z
    ds = geoxr.campaign({"x": points[:SITES, 0], "y": points[:SITES, 1], "z": z[:SITES]})
    mapped = ds.spatlm.fit("log(z) ~ 1" if logged else "z ~ 1")
    mapped = mapped.spatlm.predict(xr.Dataset(coords={"x": axis, "y": axis}))

    def drawn(**options):
        return mapped.spatlm.simulate(119, seed=seed, **options).sim_value.values.reshape(119, -1)

    new, values, smooth = z[SITES:], drawn(), drawn(noise=False)
    signal = np.exp(signal[SITES:]) if logged else signal[SITES:]
    found = {
        "new values": within(values, new).mean(),
        "their mean": within(values.mean(axis=1), new.mean()),
        "the signal's mean": within(smooth.mean(axis=1), signal.mean()),
        'new values, `"held"`': within(drawn(parameters="held"), new).mean(),
    }
    whole, zoned = mapped.spatlm.average(), mapped.spatlm.zones(3).spatlm.average("zones")
    classes = zoned.zone_class.values.ravel()
    outer = [
        covers(zoned.sel(average_area=number), ground[classes == number])
        for number in (int(classes.min()), int(classes.max()))
    ]
    return found | {"`average`": covers(whole, ground), "outer zones": np.mean(outer)}


def covers(average, ground):
    return average.average_lower.item() < ground.mean() < average.average_upper.item()


def within(draws, truth):
    low, high = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    return (low < truth) & (truth < high)


def surveys():
    for name, formula in SURVEYS:
        if name.endswith(".csv") and not DATA.is_dir():
            continue
        ds = opened(name)
        yield f"{name}: `{formula or ds.attrs['formula']}`", held_out(ds, formula)


def opened(name):
    if not name.endswith(".csv"):
        return geoxr.datasets.load(name)
    axes = {"x": "col", "y": "row"} if name == "mercer.csv" else {}
    return geoxr.open_campaign(next(DATA.glob(f"*/{name}")), **axes)


def main(fields=200):
    show("Survey", surveys())
    rows = ((named(*each), shares(partial(simulated, *each), fields)) for each in FIELDS)
    show("Nugget share, range", rows)


def named(share, reach, logged):
    return f"{share}, {reach} m{', log' * logged}"
