"""Maps of counts and limits: how often their intervals hold the latent value and a new sample."""

from functools import partial

import numpy as np
import pandas as pd
import scipy

import geoxr
from geoxr.core.holdout.forecast import Forecast
from geoxr.results.own_units import OwnUnits
from tests.benchmarks.calibration.maps import DATA
from tests.benchmarks.calibration.tables import shares, show
from tests.latent_fields import KINDS, fit_kind, latent_table

SITES, PLACES = (80, 200), 100


def truth(table, kind):
    """At each row, the rate, chance or level, and what a sample shows, in the map's units."""
    return {
        "poisson": (np.exp(1 + table["latent"]), table["count"]),
        "negbin": (np.exp(1 + table["mean"]), table["clumped"]),
        "presence": (scipy.special.expit(2 * table["mean"]), table["present"]),
        "out of 10": (scipy.special.expit(table["latent"]), table["k"] / 10),
        "censored": (np.exp(table["latent"]),) * 2,
    }[kind]


def outcome(kind, sites, seed):
    table = pd.DataFrame(latent_table(seed, sites + PLACES, slope=0.3))
    fitted = fit_kind(geoxr.campaign(table[:sites]), kind)
    mapped = fitted.spatlm.predict(table[sites:][["x", "y", "a"]])
    latent, sample = (each.to_numpy() for each in truth(table[sites:], kind))

    def holds(name, values):
        low, high = (mapped[f"pred_{name}_{end}"].to_numpy() for end in ("lower", "upper"))
        return np.mean((low <= values + 1e-9) & (values - 1e-9 <= high))

    own, found = OwnUnits.of_map(mapped), {}
    found["latent value"] = holds("expected" if own.kind else "response", latent)
    found["new sample"] = np.nan if kind == "presence" else holds("response", sample)
    found["its ends in part"] = in_part(mapped, own, sample) if own.kind else np.nan
    found["square error"] = np.mean((sample - mapped.pred_response_mean.to_numpy()) ** 2)
    return found | {"stated": mapped.pred_typical_error.item() ** 2}


def in_part(mapped, own, sample):
    rows = own.new.like.take(np.zeros(len(sample), int))
    rows.values[:] = np.rint(sample * own.new.size)
    mean, sd = mapped.pred_mean.to_numpy(), mapped.pred_sd.to_numpy()
    return Forecast(mean, sd, 0 * mean, rows, own.new.parameters).covered(0.95).mean()


def row(kind, sites, fields):
    found = shares(partial(outcome, kind, sites), fields)
    ratio = (found.pop("stated") / found.pop("square error")) ** 0.5
    return {**found, "stated error over real": ratio}


def missouri():
    """The dioxin beside a road, with distances along it in hundreds of feet."""
    table = pd.read_csv(DATA / "external" / "counts" / "missouri.csv").eval("x = x / 100")
    below, limit = table.tcdd.str.startswith("<"), table.tcdd.str.lstrip("<").astype(float)
    maps = {
        name: geoxr.campaign(table.assign(tcdd=values)).spatlm.fit("log(tcdd) ~ 1").spatlm.predict()
        for name, values in {"censored": table.tcdd, "halved": limit / (1 + below)}.items()
    }
    for name, ds in maps.items():
        ratio = (ds.pred_sd / maps["censored"].pred_sd).quantile([0, 0.5, 1]).to_numpy()
        found = {"partial sill": ds.fit_estimate.sel(parameter="partial_sill").item()}
        found["median `pred_sd`"] = ds.pred_sd.median().item()
        yield name, found | dict(zip(("least ratio", "median", "greatest"), ratio, strict=True))


def main(fields=200):
    rows = ((f"{kind}, {n}", row(kind, n, fields)) for kind in KINDS for n in SITES)
    show("Data, sites", rows)
    if DATA.is_dir():
        show("Non-detects", missouri(), 2)
