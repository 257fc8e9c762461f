"""Local influence in a t model of soil organic matter, under two perturbation schemes.

The steps are those of "Influência local em um modelo espacial linear da produtividade da soja
utilizando distribuição t-Student" (2013), Eng Agríc, pages 1003-1016. The data are topsoil samples
from the Meuse flood plain.
"""

import matplotlib.pyplot as plt
import pandas as pd

import geoxr

MODELS = {"covariance": ["matern", "gaussian"], "kappa": [0.5, 1, 1.5, 2], "family": "t"}

ds = geoxr.datasets.load("meuse").dropna("site", subset=["om"]).spatlm.describe()
print(ds.spatlm.table("describe").loc[["om"]].round(2).to_string())

# The paper takes the degrees of freedom with the largest likelihood. On one field that is always
# the largest on offer, so it says nothing about the tails. Its own choice, 15, is used below.
by_df = ds.spatlm.select("om ~ sqrt(dist)", family="t", df=[5, 10, 15, 30]).spatlm.table("select")
print("\nDegrees of freedom", by_df[["loglik", "rmse"]].round(3), sep="\n")

fit = ds.spatlm.select("om ~ sqrt(dist)", **MODELS, df=15).spatlm.cross_validate()
print("\nCovariance models", fit.spatlm.table("select")[["aic", "bic", "rmse"]].round(3), sep="\n")
print("\nCross-validation of the best", fit.spatlm.table("cross_validate").round(3), sep="\n")

fit = fit.spatlm.influence()
measures, flags = ["ci", "lmax", "lmax2"], {}
figure, axes = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")
for row, scheme in zip(axes, ["additive", "scaled"], strict=True):
    fit.spatlm.plot.influence(measures, scheme=scheme, objective="likelihood", ax=row)
    flags[scheme] = fit.spatlm.flagged("ci", scheme=scheme, objective="likelihood")
    print(f"\nFlagged by Ci in the {scheme} scheme: {flags[scheme]}")
figure.savefig("t_influence_index.png")

influential = [site for site in flags["scaled"] if site in flags["additive"]]
without = fit.spatlm.refit(exclude=influential)
changes = fit.spatlm.compare(without)
print(f"\nEstimates with and without {influential} (change in %)", changes.round(2), sep="\n")
again = ds.spatlm.select("om ~ sqrt(dist)", **MODELS, df=15, exclude=influential)
winners = [each.select_rank.idxmin().item() for each in (fit, again)]
print(f"\nThe best model is {winners[0]!r} with those sites, and {winners[1]!r} without.")

grid = geoxr.datasets.load_grid("meuse")
limits = [0, 5, 7, 9, 11, 20]
before, after = (each.spatlm.predict(grid).spatlm.zones(limits) for each in (fit, without))
areas = pd.DataFrame(
    {"all sites": before.zone_percent.to_series(), "without": after.zone_percent.to_series()}
)
print(f"\nPercent of the area in the classes with the limits {limits}% organic matter")
print(areas.round(1))
before.spatlm.plot.compare(after, titles=("all sites", "without the influential sites"))
plt.savefig("t_influence_maps.png")
