"""How often BLUP intervals hold a variety's effect, and `anova` finds one that is not there."""

from functools import partial

import numpy as np
import pandas as pd

import geoxr
from tests.benchmarks.calibration.tables import shares, show

COLUMNS, ROWS = 6, 12
NUGGET, SILL = 0.3, 0.7
# Varieties, their variance, ρ_x and ρ_y.
RANDOM = [(24, 1.0, 0.7, 0.5), (24, 0.25, 0.7, 0.5), (48, 1.0, 0.7, 0.5)]
ABSENT = [(24, 0.0, 0.7, 0.5), (12, 0.0, -0.3, 0.8)]


def trial(seed, varieties, variance, rho_x, rho_y):
    """Randomized complete blocks of whole rows, the last perhaps partial, and the true effects."""
    generator, plots = np.random.default_rng([seed, varieties]), COLUMNS * ROWS
    y, x = np.divmod(np.arange(plots), COLUMNS)
    ground = SILL * rho_x ** np.abs(x[:, None] - x) * rho_y ** np.abs(y[:, None] - y)
    errors = np.linalg.cholesky(ground + NUGGET * np.eye(plots)) @ generator.normal(size=plots)
    blocks = [generator.permutation(varieties) for _ in range(-(-plots // varieties))]
    sown, names = np.concatenate(blocks)[:plots], np.array([f"V{k:02}" for k in range(varieties)])
    effects = variance**0.5 * generator.normal(size=varieties)
    table = pd.DataFrame({"x": x, "y": y, "variety": names[sown], "z": effects[sown] + errors})
    return geoxr.campaign(table), effects


def covered(seed, design):
    """A trial whose variance is estimated at 0 has no intervals, and counts as all misses."""
    ds, truth = trial(seed, *design)
    found = ds.spatlm.fit("z ~ (1 | variety)", covariance="ar1", method="reml").spatlm.blups()
    inside = ((found.blup_lower <= truth) & (truth <= found.blup_upper)).values
    return {
        "Heritability": found.blup_heritability.item(),
        "No variance": not found.blup_stderr.any(),
        "± 1.96 `blup_stderr`": np.mean(
            abs(found.blup_estimate - truth) <= 1.96 * found.blup_stderr
        ),
        "`blup_lower` to `blup_upper`": inside.mean(),
        "The same, for the first in rank": inside[found.blup_rank.values.argmin()],
    }


def tested(seed, design):
    fit = trial(seed, *design)[0].spatlm.fit("z ~ variety", covariance="ar1", method="reml")
    found = fit.spatlm.anova().spatlm.means("variety")
    return {
        "`anova`": found.anova_pvalue.item() < 0.05,
        "`means`, any pair": found.means_pvalue.min().item() < 0.05,
    }


def rows(outcome, designs, fields):
    for design in designs:
        yield ", ".join(map("{:g}".format, design)), shares(partial(outcome, design=design), fields)


def main(fields=1000):
    corner = "Varieties, their variance, ρ_x, ρ_y"
    show(corner, rows(covered, RANDOM, fields))
    show(corner, rows(tested, ABSENT, fields))
