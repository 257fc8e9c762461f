"""The reparameterized t against the Gaussian model, on a field with one wild value.

The steps are those of Schemmer, Uribe-Opazo, Galea and Assumpção (2017), "Spatial variability of
soybean yield through a reparameterized t-Student model", Eng Agríc 37(4):760-770. The data are
potassium in the Oxford soil survey.
"""

import matplotlib.pyplot as plt
import pandas as pd

import geoxr

ds = geoxr.datasets.load("oxford").spatlm.describe()
wild = ds.K.idxmax().item()
print(ds.spatlm.table("describe").loc[["K", "OM", "clay"]].round(1).to_string())
print(f"\nSite {wild} has {ds.K.max():.0f} ppm, and the median is {ds.K.median():.0f}.")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 5), layout="constrained")
ds.spatlm.plot.boxplot("K", ax=left)
ds.spatlm.plot.postplot("K", ax=right)
figure.savefig("reparameterized_t_data.png")

# CrV ties across eta, and the trace grows with it whatever the data, so both keep the smallest.
t = ds.spatlm.select(
    "K ~ OM + clay",
    criterion="crv",
    family="t",
    eta=[0.05, 0.1, 0.2],
    kappa=[0.5, 1, 2, 5],
    algorithm="em",
)
scores = t.spatlm.table("select")
print("\nCandidates", scores[["crv", "trace", "rank"]].round(1), sep="\n")

fits = {
    "Gaussian": t.spatlm.refit(family="gaussian", algorithm="direct"),
    "t": t,
    "site-wise t": t.spatlm.refit(mixing="site", eta=None),
}
estimates = pd.DataFrame({name: fit.fit_estimate.to_series() for name, fit in fits.items()})
print("\nEstimates", estimates.round(2), sep="\n")

maps = {name: fit.spatlm.predict(spacing=20) for name, fit in fits.items()}
limits = [0, 125, 175, 225, 275, 850]
areas = {name: m.spatlm.zones(limits).zone_percent.to_series() for name, m in maps.items()}
print(f"\nPercent of the area in the classes with the limits {limits} ppm")
print(pd.DataFrame(areas).round(1))
kappa = geoxr.compare_maps(maps["Gaussian"], maps["t"], limits).kappa.item()
print(
    f"\nKappa of the Gaussian and the t map: {kappa:.2f}. One weight for the field resists nothing."
)

change = {}
for name, fit in fits.items():
    without = fit.spatlm.refit(exclude=[wild]).spatlm.predict(spacing=20)
    change[name] = abs(maps[name].pred_mean - without.pred_mean).max().item()
print(f"\nLargest change in the map when site {wild} is left out (ppm)")
print(pd.Series(change).round(1).to_string())

# That resistance has a price. Potassium is skewed, so the model doubts many high values, and
# finds little spatial pattern in the rest. Whether they are errors is not for a model to say.
doubted = ds.site[fits["site-wise t"].fit_downweighted].values.tolist()
print("\nDown-weighted by the site-wise model:", doubted)

maps["t"].spatlm.plot.compare(maps["site-wise t"], titles=("t", "site-wise t"), sites=True)
plt.savefig("reparameterized_t_maps.png")
