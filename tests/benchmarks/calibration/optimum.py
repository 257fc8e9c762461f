"""How often the optimum's interval holds the best rate, and zoning is said to gain."""

from functools import partial

import numpy as np

from tests.benchmarks.calibration.tables import shares, show
from tests.rate_trials import COST, CURVE, PRICE, RATES, response, strips

TRIALS = {
    "Alike: 120, 120, 120": {"best": (120,) * 3},
    "The same, two blocks, twice the noise": {"best": (120,) * 3, "blocks": 2, "noise": 0.6},
    "Six alike": {"best": (120,) * 6, "length": 12},
    "Alike, near the edge: 190": {"best": (190,) * 3},
    "Alike, beyond it: 260": {"best": (260,) * 3},
    "Different: 70, 120, 170": {"best": (70, 120, 170)},
    "The same, by `log(grain)`": {"best": (70, 120, 170), "noise": 0.04, "log": True},
}


def outcome(seed, design):
    response_term = "log(grain)" if design.get("log") else "grain"
    formula, best = f"{response_term} ~ zone * ({CURVE}) + (1 | strip)", np.array(design["best"])
    fit = strips(seed, **design).spatlm.fit(formula, method="reml")
    found = fit.spatlm.optimum("N", PRICE, COST, by="zone")
    truth = np.append(best, best.mean()).clip(max=RATES[-1])
    inside = ((found.optimum_lower <= truth) & (truth <= found.optimum_upper)).values
    rates = np.array(np.broadcast_arrays(found.optimum_rate[:-1], found.optimum_rate[-1]))
    zoned, flat = (PRICE * response(rates, best) - COST * rates).mean(axis=1)
    gain = zoned - flat
    return {
        "A zone's interval": inside[:-1].mean(),
        "The flat rate's": inside[-1],
        "The gain's": found.optimum_gain_lower.item() <= gain <= found.optimum_gain_upper.item(),
        "Gain claimed": found.optimum_gain_lower.item() > 0,
        "True gain": gain,
        "Corrected": found.optimum_gain.item(),
        "Apparent": found.optimum_gain_apparent.item(),
    }


def main(fields=400):
    rows = ((name, shares(partial(outcome, design=own), fields)) for name, own in TRIALS.items())
    show("The zones' best rates", rows)
