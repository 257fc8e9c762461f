import numpy as np
import pytest

from geoxr.intake.cells.conversion import conversion, converted, metres
from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (100, "Feet", "metres", 30.48),
        (3937, "US survey foot", "m", 1200),
        (3937, "ftUS", "km", 1.2),
        (1, "0.3048 metre", "ft", 1),
        (250, "g/m²", "t/ha", 2.5),
        (2, "Mg ha-1", "kg.ha^-1", 2000),
        (1000, "lbs/acre", "kg/ha", 1120.851156),
        (2, "%", "g/kg", 20),
        (7, "mg kg⁻¹", "ppm", 7),
        (3, "meq/100 g", "cmolc/kg", 3),
        (3, "cmolc/dm3", "mmolc dm-3", 30),
        (1, "dS/m", "mS/m", 100),
        (50, "°F", "degC", 10),
        (283.15, "K", "ºC", 10),
        (np.pi, "radians", "degrees", 180),
        (5, None, "m", 5),
        (5, "Sacas / ha", "sacas/ha", 5),
    ],
)
def test_values(value, source, target, expected):
    assert converted(value, source, target, "It") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("pair", [("bu/ac", "t/ha"), ("%", "degrees"), ("mg/dm3", "ppm")])
def test_units_of_different_kinds_are_refused(pair):
    with refused("column.other_kind_of_units"):
        converted(1, *pair, "It")


def test_unknown_units_that_differ_warn():
    with warned("column.unknown_units", source="sacas/ha", target="t/ha"):
        assert converted(50, "sacas/ha", "t/ha", "It") == 50


@pytest.mark.parametrize("units", [None, "", "UTM", "0-20 cm", "degrees_east", "m/0 m", "ha"])
def test_what_is_no_length(units):
    assert metres(units) is None


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("ML/ha", "mm", 100),
        ("Ml ha-1", "mm", 100),
        ("mL/ha", "L/ha", 1e-3),
        ("GL", "ML", 1e3),
        ("kg/hL", "g/L", 10),
        ("Mg/ha", "kg/ha", 1e3),
        ("Mg/m3", "g/cm3", 1),
        ("MG/DM3", "mg/L", 1),
        ("Mg/kg", "ppm", 1),
        ("mPa", "MPa", 1e-9),
        ("MPA", "kPa", 1e3),
    ],
)
def test_the_case_of_a_prefix(source, target, factor):
    assert conversion(source, target) == (pytest.approx(factor), 0)


@pytest.mark.parametrize(("source", "target"), [("MG/HA", "t/ha"), ("ML/HA", "mm"), ("mM", "m")])
def test_a_prefix_in_capitals_is_not_guessed(source, target):
    assert conversion(source, target) is None
