import json

import pytest

from geoxr.io.places.boundary import read_boundary


@pytest.mark.parametrize("more", [[610, 1.7e9], [None, 3], [610, 1.7e9, 4]])
def test_what_follows_x_and_y_is_passed_over(read, write, plot, more):
    points = [{"type": "Point", "coordinates": each} for each in ([1, 2, *more], [3, 4])]
    features = [{"type": "Feature", "geometry": point} for point in points]
    ds = read(json.dumps({"type": "FeatureCollection", "features": features}), crs="local")
    assert ds.y.values.tolist() == [2, 4]
    ring = [[0, 0, *more], [100, 0], [100, 100, *more], [0, 100, 5], [0, 0, *more]]
    outline = {"type": "MultiPolygon", "coordinates": [[ring]]}
    assert read_boundary(write(json.dumps(outline)), plot).area == 10_000
