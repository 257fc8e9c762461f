import pytest

from geoxr.intake.cells.headers import coordinate_axis, legal_name, split_units, tidy


@pytest.mark.parametrize(
    ("header", "parts"),
    [
        ("Prod (t/ha)", ("Prod", "t/ha")),
        ("P[mg/dm³]", ("P", "mg/dm³")),
        ("Yld(Dry)(bu/ac)", ("Yld(Dry)", "bu/ac")),
        ("Ciclo (days)", ("Ciclo", "day")),
        ("Age (days since sowing)", ("Age (days since sowing)", None)),
        ("Ca/Mg", ("Ca/Mg", None)),
    ],
)
def test_split_units(header, parts):
    assert split_units(header) == parts


def test_tidy():
    assert tidy("\ufeff Ca\u0301lcio\n （ppm）\xa0") == "Cálcio (ppm)"


@pytest.mark.parametrize("header", ["Mn", "Xm2", "yield", "Lateral", "longevity", "max", "Na"])
def test_measurements_are_no_coordinates(header):
    assert coordinate_axis(header) is None


@pytest.mark.parametrize(
    ("header", "name"), [("Ca/Mg", "Ca_Mg"), ("% argila", "_% argila"), ("é" * 200, "é" * 100)]
)
def test_legal_name(header, name):
    assert legal_name(header) == name
