import pytest

from geoxr import open_campaign
from tests.said import refused

FORMS = [
    "lon;lat\n{0}°30'O;{1}\n",
    "Longitude (O);lat\n{0},5;{1}\n",
    "lon;h;lat;v\n{0},5;O;{1};N\n",
]


@pytest.fixture
def longitudes(tmp_path):
    def longitudes(text):
        (tmp_path / "field.csv").write_text(text, encoding="utf-8")
        return open_campaign(tmp_path / "field.csv").longitude.values.tolist()

    return longitudes


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("degrees", "latitude", "expected"),
    [(11, 48, 11.5), (3, 40, -3.5), (1, 47, -1.5), (71, 46, -71.5), (53, -24, -53.5)],
    ids=["Bavaria", "Castile", "Loire", "Quebec", "Parana"],
)
def test_o_is_settled_by_the_place(longitudes, form, degrees, latitude, expected):
    assert longitudes(form.format(degrees, latitude)) == [expected]


@pytest.mark.parametrize("form", FORMS)
def test_o_is_asked_about_where_it_could_be_either(longitudes, form):
    with refused("coordinates.east_or_west"):
        longitudes(form.format(4, 50))


@pytest.mark.parametrize(("other", "sign"), [("W", 1), ("E", -1)])
def test_o_is_the_opposite_of_its_columns_other_letter(longitudes, other, sign):
    found = longitudes(f"lon;lat\n0°15'O;52\n0°15'{other};52\n")
    assert found == [sign * 0.25, -sign * 0.25]
