"""From a farm's files to management zones.

The data are from Cook East, a 37 ha field of the R. J. Cook Agronomy Farm in Washington: the GPS
points, the harvests, the laboratory's soil sheet and the field's outline, each in its own file.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import geoxr

FOLDER = Path(geoxr.datasets.__file__).parent / "cook"

topsoil = pd.read_csv(FOLDER / "soil.csv").query("year == 1998 and depth == '0-10 cm'")
farm = (
    geoxr.open_campaign(FOLDER / "points.geojson", site="point")
    .spatlm.join(FOLDER / "harvest.csv", on="point", by="year")
    .spatlm.join(topsoil, on="point", columns=["pH", "carbon (%)"])
)

# One crop covered the farm in each of these years, so its yields can be compared across the field.
farm = farm.sel(year=[1999, 2000])
explained = farm.spatlm.fit("yield ~ pH + carbon", shared="year").spatlm.anova()
print(explained.spatlm.table("anova").round(3))

# The soil was sampled at half of the points, and a map of yield alone can use them all.
mapped = farm.spatlm.fit("cbind(yield, carbon) ~ 1").spatlm.predict(
    boundary=FOLDER / "boundary.geojson", spacing=10
)
mapped.sel(response="yield").spatlm.plot.map()
plt.savefig("management_zones_yields.png")

zoned = mapped.spatlm.zones(3, method="kmeans", min_area=0.25)
print(zoned.zone_area.to_series().round(1).to_string())
print(zoned.zone_mean.to_series().unstack().round(2))
zoned.spatlm.plot.zones()
plt.savefig("management_zones_zones.png")

# A zone's mean yield is far better known than any one cell's.
averaged = zoned.sel(response="yield").spatlm.average("zones")
print(averaged.spatlm.table("average")[["mean", "lower", "upper"]].round())
