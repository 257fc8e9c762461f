"""Diagnostics for a Gaussian model of a wheat trial, with the variety as a factor.

The steps are those of De Bastiani (2016), "Inference and diagnostics in spatial linear models: an
application to wheat productivity", doi:10.1481/icasVII.2016.g40b. The trial here has 56 varieties
in four blocks.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import geoxr

ds = geoxr.datasets.load("wheat").spatlm.describe()
outliers = ds.site[ds.describe_outlier.sel(describe_variable="yield")].values.tolist()
print(ds.spatlm.table("describe").round(2).to_string())
print("\nBoxplot outliers:", outliers)

fit = ds.spatlm.select(
    "yield ~ variety + x + y", covariance=["matern", "gaussian"], kappa=[0.5, 1, 2.5]
)
scores = fit.spatlm.table("select")[["loglik", "crv", "trace", "rank"]]
print("\nCandidates", scores.round(2), sep="\n")
fit = fit.spatlm.lr_test().spatlm.influence(scheme="scaled")
print("\nLikelihood-ratio tests", fit.spatlm.table("lr_test").round(4), sep="\n")

# A variety whose plots fell on poor ground ranks low by its plain mean, but not in the model.
means = ds["yield"].groupby(ds.variety).mean().to_series()
effects = fit.fit_estimate.to_series().filter(like="variety").to_numpy()
varieties = means.to_frame("mean yield").assign(effect=np.append(0, effects))
varieties["rank by mean"] = means.rank(ascending=False).astype(int)
best = varieties.nlargest(5, "effect")
print(f"\nThe best varieties, against {means.index[0]}", best.round(2), sep="\n")

influential = fit.spatlm.flagged("bi", objective="likelihood")
print("\nFlagged by Bi:", influential)
print("Of those, boxplot outliers:", [site for site in influential if site in outliers])
figure, axes = plt.subplots(2, 2, figsize=(9, 10), height_ratios=[5, 2], layout="constrained")
fit.spatlm.plot.postplot("yield", ax=axes[0, 0])
fit.spatlm.plot.influence_map("bi", ax=axes[0, 1])
fit.spatlm.plot.influence(["bi", "lmax"], ax=axes[1])
figure.savefig("gaussian_diagnostics_influence.png")

without = fit.spatlm.refit(exclude=influential[:1])
changes = fit.spatlm.compare(without).loc["x":]
print(f"\nWith and without site {influential[0]} (change in %)", changes.round(2), sep="\n")

# The maps show the field as if one variety grew all over it.
grid = xr.Dataset(
    {"variety": best.index[0]},
    {axis: np.linspace(ds[axis].min().item(), ds[axis].max().item(), 60) for axis in "xy"},
)
before, after = fit.spatlm.predict(grid), without.spatlm.predict(grid)
agreement = geoxr.compare_maps(before, after)
print(f"\nKappa of the two maps: {agreement.kappa:.2f} ({agreement.kappa_class.item()})")
before.spatlm.plot.compare(after, titles=("all plots", f"without plot {influential[0]}"))
plt.savefig("gaussian_diagnostics_maps.png")
