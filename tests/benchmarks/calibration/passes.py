"""Passes: a map's stated error against that on passes which were held out of its fit."""

import numpy as np
import pandas as pd

import geoxr
from tests.benchmarks.calibration.maps import DATA
from tests.benchmarks.calibration.tables import show

LOGS = DATA / "external"


def gartner():
    """In bushels of 60 lb an acre, from the flow, at a swath of 360 inches."""
    log = pd.read_csv(LOGS / "gartner.txt", sep="\t").rename(columns={"long": "longitude"})
    bushels = log.mass * log.seconds * (100 - log.moist) / 87 / 60
    log["z"] = bushels / (log.dist * 360 / 6_272_640)
    return log[log.z.between(10, 250) & (log.dist > 50)]


def cleaned(name):
    """The readings of a raw log that its published cleaning kept, with that one's yield."""
    path, names = LOGS / "harvest" / f"{name}.txt", ["longitude", "lat", "time"]
    log = pd.read_csv(path, header=None, usecols=[0, 1, 3], names=names).drop_duplicates("time")
    kept = pd.read_csv(path.with_name(f"{name}_cleaned.csv")).drop_duplicates("time")
    return log.merge(kept).rename(columns={"yield": "z"})


def in_passes(log):
    """In metres, with a new pass after each turn or jump. Scraps of passes are left out."""
    log = log.sort_values("time")
    placed = geoxr.campaign(log[["longitude", "lat", "z"]], crs="EPSG:4326")
    table = pd.DataFrame({name: placed[name].values for name in "xyz"})
    heading, numbers = None, [0]
    for step in np.diff(table.x + 1j * table.y):
        moves = abs(step) > 0.3
        turns = moves and heading is not None
        turns = turns and (abs(np.angle(step / heading)) > 1.2 or abs(step) > 40)
        if turns:
            heading = None
        elif moves:
            heading = 0.97 * (heading or step / abs(step)) + 0.03 * step / abs(step)
        numbers.append(numbers[-1] + turns)
    table["line"] = numbers
    return table[table.groupby("line").z.transform("size") >= 8]


def row(table):
    """Five folds, each without every fifth pass, and each fitted anew."""
    fold, found = table.line.rank(method="dense").to_numpy() % 5, {}
    for name, options in [("", {"along": "line"}), (" without `along`", {})]:
        fit = geoxr.campaign(table).spatlm.fit("z ~ 1", **options)
        errors, inside = np.empty((2, len(table)))
        for left in (fold == each for each in range(5)):
            rest = geoxr.campaign(table[~left]).spatlm.fit("z ~ 1", **options)
            mapped = rest.spatlm.predict(table[left][["x", "y"]])
            errors[left] = table.z[left] - mapped.pred_mean.values
            inside[left] = np.abs(errors[left]) < 1.96 * mapped.pred_sd.values
        found[f"Stated{name}"] = fit.spatlm.predict().pred_typical_error.item()
        found[f"Real{name}"] = np.sqrt(np.mean(errors**2))
        found[f"Coverage{name}"] = inside.mean()
    return found


def main(fields=None):
    logs = {"gartner": gartner()} | {name: cleaned(name) for name in ("sample1", "sample2")}
    tables = {name: in_passes(log) for name, log in logs.items()}
    rows = ((f"{k}, {len(t):,}, {t.line.nunique()}", row(t)) for k, t in tables.items())
    show("Log, readings, passes", rows, 2)
