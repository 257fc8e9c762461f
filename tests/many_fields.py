"""A simulated farm of rectangular fields that adjoin, with a table of samples and a boundary."""

import json

import numpy as np
import pandas as pd
import shapely

CRS = "EPSG:32722"
WEST, SOUTH, HEIGHT = 240_000, 7_236_000, 1000
HECTARES = {"North": 38, "Mid/1": 71, "Sul ç": 44}


def polygons(hectares=HECTARES):
    edges = WEST + np.cumsum([0, *hectares.values()]) * 1e4 / HEIGHT
    boxes = shapely.box(edges[:-1], SOUTH, edges[1:], SOUTH + HEIGHT)
    return dict(zip(hectares, boxes, strict=True))


def samples(shapes, count=25, seed=0):
    """Each field numbers its samples from 1, and has 5 more of P than the one before."""
    rng, tables = np.random.default_rng(seed), []
    for at, (name, shape) in enumerate(shapes.items()):
        x, y = rng.uniform(shape.bounds[:2], shape.bounds[2:], (count, 2)).T
        pattern = np.sin(x / 150 + at) + np.cos(y / 200 + 2 * at)
        columns = {
            "P (mg/dm3)": 15 + 5 * at + 2 * pattern + rng.normal(0, 0.7, count),
            "K": np.exp(-1.5 - 0.2 * pattern + rng.normal(0, 0.08, count)),
        }
        tables.append(pd.DataFrame({"field": name, "id": range(1, count + 1), "x": x, "y": y}))
        tables[-1] = tables[-1].assign(**columns)
    return pd.concat(tables, ignore_index=True)


def write_boundary(path, shapes, column="field"):
    features = [
        {"type": "Feature", "properties": {column: name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": CRS}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path
