"""A slash model of soil phosphorus, beside the Gaussian one.

The steps are those of Fagundes, Uribe-Opazo, Guedes and Galea (2018), "Slash spatial linear
modeling", Rev Bras Cienc Solo 42:e0170030. The data are the Oxford soil survey.
"""

import matplotlib.pyplot as plt
import pandas as pd

import geoxr

ds = geoxr.datasets.load("oxford").spatlm.describe()
print(ds.spatlm.table("describe").loc[["P", "OM", "pH", "clay"], "mean":].round(2))

# Fit by EM. CrV picks the smoothness, but it is the same for every eta, which is thus a choice.
options = {"formula": "P ~ OM + pH + clay", "kappa": [0.5, 1.5, 2.5], "criterion": "crv"}
scores = ds.spatlm.select(**options, family="slash", eta=[0.1, 0.25, 0.5]).spatlm.table("select")
print("\nCandidates", scores[["loglik", "crv", "trace", "rank"]].round(3), sep="\n")
slash = ds.spatlm.select(**options, family="slash", eta=0.25, algorithm="em")
gaussian = slash.spatlm.refit(family="gaussian", algorithm="direct")

fits = {"Gaussian": gaussian, "slash": slash}
fits = {name: fit.spatlm.lr_test().spatlm.influence() for name, fit in fits.items()}
for step, columns in [("fit", ["estimate", "stderr"]), ("lr_test", ["statistic", "pvalue"])]:
    tables = {name: fit.spatlm.table(step)[columns] for name, fit in fits.items()}
    print("", pd.concat(tables, axis=1).round(3), sep="\n")

# The paper's h[L]max and Lp are the top row, and its h[Q]max and Qp the bottom one.
figure, axes = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
for row, objective in zip(axes, ["likelihood", "q"], strict=True):
    fits["slash"].spatlm.plot.influence(
        ["lmax", "predictor"], scheme="scaled", objective=objective, ax=row
    )
figure.savefig("slash_influence.png")

# Set aside the sites that move both the fit and the prediction.
by_fit, by_prediction = (
    fits["slash"].spatlm.flagged(measure, scheme="scaled") for measure in ("lmax", "predictor")
)
influential = [site for site in by_fit if site in by_prediction]
print("\nInfluential sites:", influential)

# Weights for each site, which the paper does not have, are what resists outliers.
fits["site-wise slash"] = slash.spatlm.refit(mixing="site", eta=None)
maps = {name: fit.spatlm.predict(spacing=20) for name, fit in fits.items()}
reduced = {
    name: fit.spatlm.refit(exclude=influential).spatlm.predict(spacing=20)
    for name, fit in fits.items()
}
pairs = {"Gaussian against slash": (maps["Gaussian"], maps["slash"])}
pairs |= {f"{name}, with and without those sites": (maps[name], reduced[name]) for name in fits}
agreement = pd.DataFrame.from_dict(
    {
        name: geoxr.compare_maps(*pair, classes=4)[["global_accuracy", "kappa"]].to_pandas()
        for name, pair in pairs.items()
    },
    orient="index",
)
print("\nAgreement of the maps", agreement.round(2), sep="\n")
print("\nThe field-wide slash model draws the Gaussian map, and so is as sensitive to outliers.")

maps["slash"].spatlm.plot.compare(maps["site-wise slash"], titles=("slash", "site-wise slash"))
plt.savefig("slash_maps.png")
