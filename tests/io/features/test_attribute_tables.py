import geopandas as gpd
import pandas as pd
import pyogrio
import pytest

from geoxr import campaign, open_campaign
from tests.said import refused

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
PLACES = {"id": ["a", "b", "c"], "x": [240_000, 240_050, 240_020], "y": [7_236_000] * 3}
LAB = pd.DataFrame({"id": ["c", "a", "b"], "P": [3.0, 1.0, 2.0]})


@pytest.mark.parametrize("on", ["id", None])
def test_a_table_without_geometry_joins_by_label(tmp_path, on):
    pyogrio.write_dataframe(LAB, path := tmp_path / "lab.gpkg")
    assert campaign(PLACES).spatlm.join(path, on=on).P.values.tolist() == [1, 2, 3]
    pyogrio.write_dataframe(LAB, path, layer="later")
    with refused("gis.several_layers"):
        campaign(PLACES).spatlm.join(path, on=on)


def test_tables_beside_the_points(tmp_path):
    points = gpd.points_from_xy(PLACES["x"], PLACES["y"], crs=31982)
    gpd.GeoDataFrame({"id": PLACES["id"]}, geometry=points).to_file(path := tmp_path / "farm.gpkg")
    pyogrio.write_dataframe(LAB, path, layer="soil")
    pyogrio.write_dataframe(LAB.set_axis(["bag", "N"], axis=1), path, layer="leaf")
    ds = open_campaign(path).spatlm.join(path, on="id", layer="soil").spatlm.join(path, on="bag")
    assert ds.P.values.tolist() == ds.N.values.tolist() == [1, 2, 3]


def test_a_table_with_columns_of_coordinates_opens(tmp_path):
    pyogrio.write_dataframe(pd.DataFrame(PLACES), path := tmp_path / "sites.gpkg")
    assert open_campaign(path).x.values.tolist() == PLACES["x"]
