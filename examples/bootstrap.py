"""Bootstrap intervals for a Gaussian model of zinc, and the smaller model that they suggest.

The steps are those of "Gaussian spatial linear model of soybean yield using bootstrap methods"
(2018), Eng Agríc 38(1):110-116. The data are topsoil samples from the Meuse flood plain.
"""

import matplotlib.pyplot as plt

import geoxr

KAPPAS = [0.5, 1.5, 2.5, 4.5]

# Two sites lack organic matter. Without them, every model below is fitted to the same sites.
ds = geoxr.datasets.load("meuse").dropna("site", subset=["om"])
full = ds.spatlm.select("log(zinc) ~ sqrt(dist) + elev + om + C(soil)", kappa=KAPPAS)
scores = full.spatlm.table("select")[["loglik", "crv", "trace", "rank"]]
print("Candidates", scores.round(3), sep="\n")

full = full.spatlm.bootstrap(1000, seed=1).spatlm.lr_test()
replicates = full.spatlm.table("bootstrap")[["median", "sd", "skewness", "lower", "upper"]]
print("\nReplicates and 95% intervals", replicates.round(3), sep="\n")
print("\nDiscarded, with a range beyond the field:", full.boot_discarded.to_series().to_dict())
full.spatlm.plot.bootstrap(full.parameter.values)
plt.savefig("bootstrap_replicates.png")

# The two measures of uncertainty should agree for the coefficients. For the range they need not.
errors = full.spatlm.table("fit")[["estimate", "stderr"]]
errors["bootstrap sd"] = replicates.loc["spatial", "sd"]
print("\nStandard errors", errors.round(3), sep="\n")

tests = full.spatlm.table("lr_test")
print("\nLikelihood-ratio tests", tests.round(4), sep="\n")
kept = [term for term, p in tests["pvalue"].drop("all").items() if p < 0.05]
small = ds.spatlm.select("log(zinc) ~ " + " + ".join(kept), kappa=KAPPAS)
print("\nThe smaller model", small.spatlm.table("fit").round(3), sep="\n")

small = small.spatlm.predict(spacing=40, boundary=geoxr.datasets.load_boundary("meuse"))
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
small.spatlm.plot.map(ax=left)
small.spatlm.plot.qq(ax=right)
figure.savefig("bootstrap_map.png")
