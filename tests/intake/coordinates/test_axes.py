import numpy as np
import pytest

from geoxr.intake.coordinates.axes import read_axes
from geoxr.intake.sources import to_table
from tests.intake.said import row
from tests.said import refused


def axes(columns, **options):
    found = read_axes(to_table(columns), **options)
    return found.x.tolist(), found.y.tolist()


@pytest.mark.parametrize(
    "names",
    [
        *["x,y", "X,Y", "Easting,Northing", "LESTE,NORTE", "Este,Norte", "E,N", "UTM_E,UTM_N"],
        *["Coord_X (m),Coord_Y (m)", "Coordenada X,Coordenada Y", "POINT_X,POINT_Y"],
        *["xcoord,ycoord", "lon,lat", "LONGITUDE,LATITUDE", "Longitud,Latitud"],
    ],
)
def test_usual_names(names):
    x, y = names.split(",")
    assert axes({"P": [5, 6], y: [3, 4], x: [1, 2]}) == ([1, 2], [3, 4])


def test_y_for_yield_beside_y_asks():
    columns = {"x": [1, 2], "y": [3, 4], "Y": [5, 6]}
    with refused("coordinates.several_pairs", columns=["x", "y", "Y"]):
        axes(columns)
    assert axes(columns, y="y") == ([1, 2], [3, 4])


def test_nitrogen_is_no_northing():
    assert axes({"E": [7], "N": [8], "x": [1], "y": [2]}) == ([1], [2])


def test_degrees_beside_planar_coordinates():
    x, y = np.array([0, 100, 0, 100, 50]), np.array([0, 0, 100, 100, 20])
    degrees = {"lon": -53 + x / 1e5, "lat": -24 + y / 1e5}
    assert axes(degrees | {"x": x, "y": y}) == (x.tolist(), y.tolist())
    with refused("coordinates.several_pairs"):
        axes(degrees | {"x": x, "y": [3.1, 2.2, 2.5, 3.4, 2.9]})


@pytest.mark.parametrize(
    "columns",
    [
        {"lon": ["53°27'18\"O"], "lat": ["24°57'18\"S"]},
        {"Longitude (W)": [53.455], "Latitude (°S)": [24.955]},
        {"Long O": [53.455], "Lat Sul": [-24.955]},
        {"Longitude (E)": [-53.455], "Latitude (N)": [-24.955]},
    ],
)
def test_hemispheres_in_cells_or_headers(columns):
    np.testing.assert_allclose(axes(columns), [[-53.455], [-24.955]])


@pytest.mark.parametrize(
    ("columns", "options", "said"),
    [
        ({"a": [1], "b": [2]}, {}, ("coordinates.no_pair", {"columns": ["a", "b"]})),
        ({"x": [1], "y": [2]}, {"x": "y", "y": "y"}, ("coordinates.same_column", {"column": "y"})),
        ({"lon": [1], "lat": [2]}, {"x": "lat", "y": "lon"}, ("coordinates.latitude_as_x", {})),
        (
            {"x": [1, np.inf], "y": [2, 3]},
            {},
            ("coordinates.infinite", {"column": "x", "row": row(2)}),
        ),
        (
            {"x": [1, 2], "y": [2, -3.4e38]},
            {},
            ("coordinates.vast", {"column": "y", "value": -3.4e38, "row": row(2)}),
        ),
        (
            {"x": ["11", "12o", "13"], "y": [1, 2, 3]},
            {},
            ("coordinates.not_a_number", {"cell": "12o", "row": row(2)}),
        ),
        ({"x": [1, np.nan], "y": [np.nan, 3]}, {}, ("coordinates.none_located", {})),
    ],
)
def test_refusals(columns, options, said):
    with refused(said[0], **said[1]):
        axes(columns, **options)


@pytest.mark.parametrize(
    "names", [("Xlocation", "Ylocation"), ("loc_x", "loc_y"), ("x_32723", "y_32723")]
)
def test_coordinates_with_further_words(names):
    table = to_table({names[1]: [5, 6], "allocation": [0, 0], names[0]: [1, 2]})
    assert read_axes(table).located.tolist() == [[1, 5], [2, 6]]
