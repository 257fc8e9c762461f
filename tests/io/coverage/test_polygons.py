import geopandas as gpd
import numpy as np
import pytest
from shapely import box

from geoxr import campaign, open_campaign
from geoxr.steps.mapping.sampled import sample_covariates
from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.GeoxrWarning")
SOILS = gpd.GeoDataFrame(
    {"soil": ["loam", "clay"], "depth (cm)": [40, 90], "year": [1, 2]},
    geometry=[
        box(240_090, 7_236_090, 240_110, 7_236_110),
        box(239_900, 7_235_900, 240_300, 7_236_300),
    ],
    crs=31982,
)


def kml(frame):
    """Older GDALs write a KML file's fields under the wrong names."""
    marks = []
    for fields in frame.to_dict("records"):
        ring = " ".join(f"{x},{y}" for x, y in fields.pop("geometry").exterior.coords)
        data = "".join(f'<SimpleData name="{k}">{v}</SimpleData>' for k, v in fields.items())
        marks.append(
            f"<Placemark><ExtendedData><SchemaData>{data}</SchemaData></ExtendedData><Polygon>"
            f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing>"
            "</outerBoundaryIs></Polygon></Placemark>"
        )
    return f"<kml><Document>{''.join(marks)}</Document></kml>"


@pytest.mark.parametrize("suffix", [None, "gpkg", "geojson", "kml"])
def test_a_site_takes_the_smallest_polygon_that_holds_it(field, tmp_path, suffix):
    source = SOILS.to_crs(4326)
    if suffix == "kml":
        text = kml(source)
        (source := tmp_path / "soils.kml").write_text(text)
    elif suffix:
        source.to_file(source := tmp_path / f"soils.{suffix}")
    ds = field.spatlm.join(source)
    assert ds.soil.values.tolist() == ["clay", "loam", "clay"]
    assert ds["depth (cm)"].values.tolist() == [90, 40, 90]


def test_sites_outside_or_in_a_hole_are_reported(field):
    holed = SOILS[1:].set_geometry([SOILS.geometry[1] - SOILS.geometry[0]])
    with warned("join.sites_without_value", sites=[2], total=3):
        ds = field.spatlm.join(holed)
    np.testing.assert_array_equal(ds["depth (cm)"], [90, np.nan, 90])


def test_a_map_for_each_year(field):
    ds = field.spatlm.join(SOILS, by="year", columns="soil")
    assert ds.soil.values.tolist() == [["", "loam", ""], ["clay"] * 3]


def test_refusals(field, plot):
    with refused("join.radius_with_polygons"):
        field.spatlm.join(SOILS, radius=3)
    with refused("source.degrees_without_crs"):
        plot.spatlm.join(SOILS.to_crs(4326))


def test_plots_are_sites_at_their_centres(tmp_path):
    SOILS.to_file(tmp_path / "plots.gpkg")
    for ds in (campaign(SOILS), open_campaign(tmp_path / "plots.gpkg")):
        np.testing.assert_allclose([ds.x, ds.y], [[240_100] * 2, [7_236_100] * 2], rtol=1e-12)
        assert ds.soil.values.tolist() == ["loam", "clay"]
    with refused("coordinates.one_polygon"):
        campaign(SOILS[:1])
    with refused("coordinates.mixed_geometry"):
        campaign(SOILS.set_geometry([SOILS.geometry[0], SOILS.centroid[1]]))


def pins(frame, names):
    marks = [
        f"<Placemark><name>{name}</name><Point><coordinates>{at.x},{at.y}</coordinates></Point>"
        "</Placemark>"
        for name, at in zip(names, frame.representative_point().to_crs(4326), strict=True)
    ]
    return "".join(marks) + "</Document>"


@pytest.mark.parametrize("named", [True, False])
def test_a_kml_of_polygons_with_a_pin_for_each_label(field, write, named):
    soils = SOILS.set_geometry([SOILS.geometry[0], box(239_900, 7_235_900, 240_900, 7_236_900)])
    text = kml(soils.to_crs(4326)[["soil", "geometry"] if named else ["geometry"]])
    path = write(text.replace("</Document>", pins(soils, soils.soil)), "soils.kml")
    ds, name = field.spatlm.join(path), "soil" if named else "name"
    assert ds[name].values.tolist() == ["clay", "loam", "clay"]
    mapped = sample_covariates(ds, [name], path, ds[["x", "y"]], None).variables[name]
    assert mapped.values.tolist() == ["clay", "loam", "clay"]


def test_a_kml_of_a_field_that_holds_two_patches(field, write):
    shapes = [*SOILS.geometry, box(240_250, 7_236_250, 240_260, 7_236_260)]
    soils = gpd.GeoDataFrame({"soil": ["loam", "clay", "sand"]}, geometry=shapes, crs=31982)
    ds = field.spatlm.join(write(kml(soils.to_crs(4326)), "soils.kml"))
    assert ds.soil.values.tolist() == ["clay", "loam", "clay"]


def test_a_kml_of_samples_inside_an_outline_gives_the_samples(field, write):
    samples = gpd.GeoSeries.from_xy(field.x, field.y, crs=31982)
    text = kml(SOILS[1:].to_crs(4326)[["geometry"]]).replace("</Document>", pins(samples, "abc"))
    assert field.spatlm.join(write(text, "a.kml"), radius=2)["name"].values.tolist() == list("abc")
