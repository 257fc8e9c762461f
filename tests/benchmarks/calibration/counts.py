"""How often an effect that is not there is found in counts, proportions and censored values."""

from functools import partial

import numpy as np

from tests.benchmarks.calibration.tables import shares, show
from tests.latent_fields import KINDS, fit_kind, latent_field


def tested(seed, kind):
    sites = int(np.random.default_rng(seed).integers(80, 201))
    found = fit_kind(latent_field(seed, sites), kind, "a + smooth").spatlm.anova()
    anova, wald = found.anova_pvalue.values < 0.05, found.fit_pvalue.values[1:3] < 0.05
    return {
        "`anova`, `a`": anova[0],
        "`anova`, `smooth`": anova[1],
        "Wald, `a`": wald[0],
        "Wald, `smooth`": wald[1],
        "Converged": found.fit_converged.item(),
    }


def main(fields=1000):
    show("Data", ((kind, shares(partial(tested, kind=kind), fields)) for kind in KINDS))
