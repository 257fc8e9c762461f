import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from geoxr.io.open import open_campaign
from geoxr.io.places.boundary import read_boundary
from tests.said import refused, warned

OUTER = [(0, 0), (100, 0), (100, 100), (0, 100)]
HOLE = [(40, 40), (60, 40), (60, 60), (40, 60)]
ISLAND = [(200, 0), (210, 0), (210, 10), (200, 10)]
SQUARE = shapely.Polygon(OUTER)
SHAPE = shapely.MultiPolygon([shapely.Polygon(OUTER, [HOLE]), shapely.Polygon(ISLAND)])
IN_UTM = shapely.transform(SHAPE, lambda points: 3 * points + (239950, 7235950))


def lines(ring, suffix=""):
    return "".join(f"{x},{y}{suffix}\n" for x, y in ring)


@pytest.mark.parametrize(
    "boundary",
    [
        SQUARE,
        SQUARE.exterior,
        [SQUARE],
        shapely.MultiPoint(OUTER),
        gpd.GeoSeries([SQUARE]),
        OUTER,
        np.array(OUTER),
        pd.DataFrame(OUTER),
        pd.DataFrame(OUTER, columns=["Leste", "Norte"]),
    ],
    ids=lambda boundary: type(boundary).__name__,
)
def test_boundaries_in_memory(plot, boundary):
    assert read_boundary(boundary, plot).equals(SQUARE)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,part\n" + lines(OUTER, ",1") + lines(HOLE, ",2") + lines(ISLAND, ",3"),
        "x,y\n" + "".join(lines(ring + ring[:1]) for ring in (OUTER, HOLE, ISLAND)),
        "x,y\n" + "\n".join(map(lines, (OUTER, HOLE, ISLAND))),
        "x,y\n" + "NA,NA\n".join(map(lines, (OUTER, HOLE, ISLAND))),
    ],
    ids=["part column", "closed rings", "blank rows", "missing rows"],
)
def test_holes_and_parts_in_a_table(plot, write, text):
    assert read_boundary(write(text), plot).equals(SHAPE)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n" + lines(OUTER[:1]) + "\n" + lines(OUTER[1:]),
        "x,y\n" + lines(OUTER, "\n"),
        "x,y\n0,0\n50,0\n100,0\n\n100,100\n0,100\n0,0\n",
        "x,y,id\n0,0,1\n100,0,2\n100,100,3\n0,100,4\n",
    ],
)
def test_stray_blank_rows_and_vertex_numbers_split_no_ring(plot, write, text):
    assert read_boundary(write(text), plot).equals(SQUARE)


def test_a_blank_row_that_may_or_may_not_split_a_ring(plot, write):
    with refused("boundary.ambiguous_blank_row", row=4):
        read_boundary(write("x,y\n0,0\n50,-9\n100,0\n\n100,100\n50,109\n0,100\n"), plot)


def test_a_workbook_of_vertices(plot, xlsx):
    assert read_boundary(xlsx(Limite=[("X", "Y"), *OUTER]), plot).equals(SQUARE)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "zip"])
def test_gis_boundaries_are_reprojected(field, tmp_path, zipped, suffix):
    path = tmp_path / f"edge.{suffix.replace('zip', 'shp')}"
    gpd.GeoSeries([IN_UTM], crs=31982).to_crs(4326).to_file(path)
    area = read_boundary(zipped(tmp_path.glob("edge.*")) if suffix == "zip" else path, field)
    assert shapely.hausdorff_distance(area, IN_UTM) < 0.01
    assert area.area == pytest.approx(9 * (10_000 - 400 + 100), abs=1)


@pytest.mark.parametrize("header", ["lon,lat", "x,y"])
def test_vertices_in_degrees_follow_the_campaign(field, write, header):
    outline = shapely.box(239950, 7235950, 240250, 7236250)
    degrees = shapely.get_coordinates(gpd.GeoSeries([outline], crs=31982).to_crs(4326))
    area = read_boundary(write(f"{header}\n{lines(degrees)}"), field)
    assert shapely.hausdorff_distance(area, outline) < 0.01


@pytest.mark.parametrize(
    ("boundary", "code"),
    [
        (shapely.box(500, 500, 600, 600), "boundary.misses_sites"),
        ([(0, 0), (100, 100), (100, 0), (0, 100)], "boundary.crosses_itself"),
        (OUTER[:2], "boundary.short_ring"),
        ([(0, 0), (100, np.nan), (100, 100), (0, 100)], "boundary.incomplete_vertex"),
        (shapely.Polygon(), "boundary.no_geometry"),
        (
            gpd.GeoSeries([shapely.box(-53.46, -24.96, -53.45, -24.95)], crs=4326),
            "crs.none_to_follow",
        ),
        (7, "boundary.wrong_type"),
    ],
)
def test_refusals(plot, boundary, code):
    with refused(code):
        read_boundary(boundary, plot)


def test_a_small_plot_between_the_sites_warns(plot):
    with warned("boundary.holds_no_site"):
        assert read_boundary(HOLE, plot).area == 400


def test_a_published_boundary(shared):
    folder = shared / "data" / "external"
    area = read_boundary(folder / "camg_boundary.csv", open_campaign(folder / "camg.csv"))
    assert area.equals(shapely.Polygon(pd.read_csv(folder / "camg_boundary.csv").to_numpy()))
