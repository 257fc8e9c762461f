from pathlib import Path

import geopandas as gpd
import pytest
import shapely

from geoxr.io.places.areas import read_areas

BOXES = [shapely.box(30 * k, 0, 30 * k + 30, 90) for k in range(3)]


def test_fields_keep_the_numbers_of_their_file(field):
    areas = read_areas(Path(__file__).parents[2] / "faults" / "numbered_fields.geojson", field)
    west = {label: round(area.bounds[0]) for label, area in areas.items()}
    assert west == {3: 240_000, 1: 240_100, 2: 240_200}


@pytest.mark.parametrize(
    ("columns", "labels"),
    [
        ({"fid": [1, 2, 3], "TALHAO": [12.0, 7.0, 9.0]}, [12, 7, 9]),
        ({"area_ha": [3, 1, 2], "FieldNo": [5, 6, 4]}, [5, 6, 4]),
        ({"id": [30, 10, 20]}, [30, 10, 20]),
        ({"k": [3, 1, 2]}, [3, 1, 2]),
        ({"field": [1.1, 1.2, 2]}, ["1.1", "1.2", "2"]),
        ({"field": [3, 3, 1]}, ["3 (part 1)", "3 (part 2)", "1"]),
        ({"field": [3, None, 1]}, ["3", "unnumbered", "1"]),
        ({"field": [3, 1, 2], "name": ["a", "b", "c"]}, ["a", "b", "c"]),
        ({"Id": [0, 0, 0], "year": [2021, 2022, 2023], "rate": [3, 1, 2]}, [1, 2, 3]),
        ({"id": [0, 1, 2]}, [1, 2, 3]),
    ],
)
def test_which_attribute_labels_the_areas(plot, columns, labels):
    assert list(read_areas(gpd.GeoDataFrame(columns, geometry=BOXES), plot)) == labels


def test_the_features_own_identifiers(plot, write):
    frame = gpd.GeoDataFrame(geometry=BOXES, index=[3, 1, 2])
    assert list(read_areas(write(frame.to_json()), plot)) == [3, 1, 2]
