import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoxr import GeoxrError, open_campaign
from geoxr.io.places.boundary import read_boundary
from tests.said import Count, refused, warned

CORNERS = [(-53.452, -24.952), (-53.448, -24.952), (-53.448, -24.948), (-53.452, -24.948)]
RING = " ".join(f"{x},{y},0" for x, y in [*CORNERS, CORNERS[0]])
KML = f"""<?xml version="1.0" encoding="UTF-8"?>
<!-- Saved by a phone -->
<kml xmlns="http://earth.google.com/kml/2.1"><Document>
<Placemark><name>Talhão</name><MultiGeometry><Point><coordinates>-53.45,-24.95</coordinates></Point>
  <Polygon><outerBoundaryIs><LinearRing><coordinates>{RING}</coordinates></LinearRing>
  </outerBoundaryIs></Polygon></MultiGeometry></Placemark>
<Folder><name>Solo</name>
  <Placemark><name>007</name><ExtendedData><Data name="P"><value>1,5</value></Data></ExtendedData>
    <Point><coordinates>-53.451, -24.951, 700</coordinates></Point></Placemark>
  <Placemark><name>009</name>
    <description><![CDATA[<table><tr><td>P</td><td>2,5</td></tr></table>]]></description>
    <Point><coordinates>-53.449,-24.949</coordinates></Point></Placemark>
</Folder></Document></kml>"""
TRACK = "".join(f'<trkpt lon="{x}" lat="{y}"><ele>5</ele></trkpt>' for x, y in CORNERS)
WAYPOINTS = """<wpt lat="-24.951" lon="-53.451"><ele>700</ele><name>007</name><sym>Flag</sym>
  <extensions><o:P>1.5</o:P></extensions></wpt>
<wpt lat="-24.949" lon="-53.449"><name>009</name><extensions><o:P>2.5</o:P></extensions></wpt>"""
GPX = f"""<gpx xmlns="http://www.topografix.com/GPX/1/1" xmlns:o="urn:o">{WAYPOINTS}
<trk><name>Talhão</name><trkseg>{TRACK}</trkseg></trk></gpx>"""


def check(path):
    ds = open_campaign(path)
    assert ds.P.to_series().to_dict() == {7: 1.5, 9: 2.5}
    np.testing.assert_array_equal(
        [ds.longitude, ds.latitude], [[-53.451, -53.449], [-24.951, -24.949]]
    )
    assert read_boundary(path, ds).equals(read_boundary(CORNERS, ds))
    return ds


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("text", "columns"), [(KML, ["P"]), (GPX, ["elevation (m)", "P"])], ids=["kml", "gpx"]
)
def test_one_file_holds_the_sites_and_the_boundary(write, text, columns, encoding):
    assert list(check(write(text.encode(encoding), "farm.xml"))) == columns


def test_kmz(write, zipped):
    check(zipped([write(KML, "doc.kml")]))


def test_a_folder_is_a_layer(write):
    assert open_campaign(write(KML), layer="Solo").sizes["site"] == 2
    with refused("gis.no_such_layer"):
        open_campaign(write(KML), layer="Folha")


def test_repeated_names_stay_a_column(write):
    assert open_campaign(write(KML.replace("009", "007")))["name"].values.tolist() == [7, 7]


def test_a_track_without_waypoints_gives_the_sites(write):
    assert (
        open_campaign(write(GPX.replace(WAYPOINTS, "")))["elevation (m)"].values.tolist() == [5] * 4
    )


@pytest.mark.parametrize("text", [KML, GPX], ids=["kml", "gpx"])
def test_a_truncated_file(write, text):
    with refused("file.damaged"):
        open_campaign(write(text[:-30]))


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.sampled_from([KML, GPX]),
    st.integers(0, 9999),
    st.integers(0, 30),
    st.sampled_from(["", ",", " ", "nan", "9"]),
)
def test_any_flaw_gives_a_result_or_a_geoxr_error(write, field, text, at, cut, new):
    at %= len(text)
    path = write(text[:at] + new + text[at + cut :])
    with contextlib.suppress(GeoxrError):
        assert open_campaign(path).x.dims == ("site",)
    with contextlib.suppress(GeoxrError):
        assert read_boundary(path, field).area > 0


def pin(name, at):
    place = f"<coordinates>{-53.45 + 2e-4 * at},{-24.95 + 1e-4 * (at % 3)}</coordinates>"
    return f"<Placemark><name>{name}</name><Point>{place}</Point></Placemark>"


def plot(name, west, width=1e-4):
    corners = [(0, -1), (1, -1), (1, 1), (0, 1), (0, -1)]
    ring = " ".join(f"{west + width * x},{-24.95 + width * y}" for x, y in corners)
    ring = f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing>"
    return f"<Placemark><name>{name}</name><Polygon>{ring}</outerBoundaryIs></Polygon></Placemark>"


def line(coordinates):
    return (
        f"<Placemark><LineString><coordinates>{coordinates}</coordinates></LineString></Placemark>"
    )


def folder(name, *parts):
    return f"<Folder><name>{name}</name>{''.join(parts)}</Folder>"


def pins(names):
    return "".join(pin(name, at) for at, name in enumerate(names))


def kml(*parts):
    return f"<kml><Document>{''.join(parts)}</Document></kml>"


PLOTS = "".join(plot(name, -53.45 + 1e-4 * at) for at, name in enumerate("abcde"))


@pytest.mark.parametrize(
    "text",
    [
        kml(PLOTS, pin("gate", 0)),
        kml(PLOTS, plot("field", -53.451, 4e-3)),
        kml(pins("abcde"), folder("Walk", folder("Points", pins("123")), line(RING))),
        kml(pins("abcde"), line("-53.45,-24.95")),
        kml(pins("abcde")).replace("<Document>", '<Document xsi:schemaLocation="a b"><gx:Tour/>'),
    ],
    ids=["a pin", "an outline", "fixes", "one vertex", "undeclared prefixes"],
)
def test_what_lies_among_the_sites_is_not_taken_for_them(write, text):
    assert open_campaign(write(text)).site.values.tolist() == list("abcde")


def test_folders_of_one_name_are_one_layer(write):
    text = kml(folder("Soil", pins("ab")), folder("Leaf", pin("z", 9)), folder("Soil", pin("c", 5)))
    assert open_campaign(write(text), layer="Soil").site.values.tolist() == list("abc")


def test_a_kmz_that_links_to_its_other_documents(write, zipped):
    link = kml("<NetworkLink><Link><href>inner.kml</href></Link></NetworkLink>")
    check(zipped([write(link, "doc.kml"), write(KML, "inner.kml")]))


def test_names_that_look_like_decimals_stay_apart(write):
    names = ["1.1", "1.2", "1.10"]
    assert open_campaign(write(kml(pins(names)))).site.values.tolist() == names


def test_results_never_go_by_numbers_that_stand_in_for_faulty_names(write):
    lab = {"sample": [1, 2, 3, 4, 5], "P": [10, 20, 30, 40, 50]}
    with refused("join.repeated_site_labels", column="name", labels=["4"]):
        open_campaign(write(kml(pins("54421")))).spatlm.join(lab)
    with warned("join.unmatched", sites=Count(1)):
        ds = open_campaign(write(kml(pins(["5", "4", "", "2", "1"])))).spatlm.join(lab)
    np.testing.assert_array_equal(ds.P, [50, 40, np.nan, 20, 10])
