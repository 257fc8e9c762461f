"""Which varieties yield more, in a wheat trial on uneven ground.

The trial has 56 varieties in four blocks. Its usual analysis, with blocks and independent errors,
is set beside a spatial one.
"""

import matplotlib.pyplot as plt
import pandas as pd

import geoxr

ds = geoxr.datasets.load("wheat")
fits = {
    "blocks": ds.spatlm.fit(
        "yield ~ variety + (1 | block)", method="reml", fixed={"partial_sill": 0}
    ),
    "spatial": ds.spatlm.fit("yield ~ variety", method="reml", kappa=2.5),
}
fits = {name: fit.spatlm.anova().spatlm.means("variety") for name, fit in fits.items()}

tests = pd.concat({name: fit.spatlm.table("anova") for name, fit in fits.items()})
print("Do the varieties differ?", tests.round(3), sep="\n")

# The poor ground cuts across the blocks, so they cannot make up for it.
means = pd.DataFrame({name: fit.means_estimate.to_series() for name, fit in fits.items()})
ranks = means.rank(ascending=False).astype(int).add_prefix("rank, ")
best = means.join(ranks).nlargest(5, "spatial")
print("\nThe best varieties", best.round(1), sep="\n")

spatial = fits["spatial"].spatlm.intervals()
against = spatial.sel(means_level=best.index[0])
beaten = against.means_level_2[against.means_pvalue < 0.05].values.tolist()
print(f"\nBy Tukey's test, {best.index[0]} yields more than {len(beaten)} of the others.")
covariance = spatial.spatlm.table("intervals").loc["nugget":]
print("\n95% intervals for the covariance", covariance.round(2), sep="\n")

spatial.spatlm.plot.means()
plt.savefig("variety_trial_means.png")
