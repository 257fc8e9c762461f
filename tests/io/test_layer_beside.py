import geopandas
import shapely

import geoxr


def test_a_layer_keeps_its_geometry_beside_coordinates_of_unusual_names(tmp_path):
    table = {"u": [240_010, 240_090], "v": [7_236_010, 7_236_020]}
    ds = geoxr.campaign(table, x="u", y="v", crs=31982)
    halves = [shapely.box(x, 7_236_000, x + 50, 7_236_050) for x in (240_000, 240_050)]
    soils = geopandas.GeoDataFrame({"soil": ["clay", "sand"]}, geometry=halves, crs=31982)
    soils.to_file(tmp_path / "soils.gpkg")
    assert ds.spatlm.join(tmp_path / "soils.gpkg").soil.values.tolist() == ["clay", "sand"]
