"""A small mapped field with a hole and a bay, and readers of the files that prescribe it."""

from functools import cache

import numpy as np
import pyproj
import shapely
import shapely.affinity

import geoxr
from tests.fields import simulate

# Each is far from its zone's central meridian, so that its grid is turned against north.
ORIGINS = {"EPSG:32614": (720_000, 5_100_000), "EPSG:31982": (246_000, 7_237_000)}
OUTLINE = shapely.Polygon(
    [(13, 21), (987, 4), (960, 420), (610, 530), (975, 640), (940, 991), (40, 960)],
    [[(200, 610), (420, 630), (390, 820), (215, 790)]],
)
RULES = {
    "lime": {
        "rate": "where(V < 60, (70 - V) * CTC / 85, 0)",
        "units": "t/ha",
        "step": 0.5,
        "limits": [1, 4],
        "price": 180,
    },
    "Nitrogênio líquido": {"classes": {"V": [50, 60]}, "rates": [90, 62.5, 30], "units": "L/ha"},
    "seed": {"rate": "5000 * CTC", "units": "seeds/ha", "step": 5000},
}
FIXED = {"fixed": {"range": 300}}


def soil(crs="EPSG:31982"):
    one = simulate(50, 1, nugget=0.05, reach=400)
    east, north = ORIGINS.get(crs, (0, 0))
    table = {"x": one.x.values + east, "y": one.y.values + north}
    signal = one.z.values - one.a.values / 2 - 2
    table["V (%)"] = 55 + 12 * (signal - signal.mean())
    table["CTC (cmolc/dm3)"] = np.exp(2 + one.x.values / 2000 + 0.05 * one.a.values - signal / 10)
    table["soil"] = np.where(one.y.values > 500, "clay", "sand")
    return geoxr.campaign(table, crs=crs)


def boundary(crs="EPSG:31982"):
    return shapely.affinity.translate(OUTLINE, *ORIGINS.get(crs, (0, 0)))


@cache
def mapped(crs="EPSG:31982"):
    fitted = soil(crs).spatlm.fit("cbind(V, log(CTC)) ~ 1", **FIXED)
    return fitted.spatlm.predict(spacing=40, boundary=boundary(crs))


def own(ds, response):
    return ds.pred_response_mean.sel(response=response).to_numpy()


def in_degrees(crs, x, y):
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)


def hectares(polygon):
    """On the ellipsoid, of a polygon in degrees."""
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(polygon))[0]
    return area / 1e4


def centres(ds):
    """The x and y of the mapped cells, and the rates there on (product, cell)."""
    x, y = np.meshgrid(ds.grid_x, ds.grid_y)
    known = ds.pred_mean.notnull().to_numpy().reshape(-1, *x.shape).all(axis=0)
    return x[known], y[known], ds.prescription_rate.to_numpy()[..., known]
