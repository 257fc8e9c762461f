import numpy as np
import pytest

from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")


def table(cell):
    return f"x;y;P\n1;2;3,5\n3;4;{cell}\n5;6;4,5\n"


@pytest.mark.parametrize("cell", ["NA", "NULL", "#N/A", "#N/D", "-", "", "#DIV/0!", "n/a"])
def test_missing_cells(read, cell):
    np.testing.assert_array_equal(read(table(cell)).P, [3.5, np.nan, 4.5])


@pytest.mark.parametrize(
    ("cell", "codes"),
    [("-9999", -9999), ("-9999,00", -9999), ("-9999", "-9999.0"), ("<0,01", ["ND", "<0,01"])],
)
def test_na_values(read, cell, codes):
    np.testing.assert_array_equal(read(table(cell), na_values=codes).P, [3.5, np.nan, 4.5])


@pytest.mark.parametrize("code", ["-9999", "-3.4028234663852886e+38"])
def test_a_usual_code_warns_with_an_option_that_works(read, code):
    with warned("reading.undeclared_code", value=code):
        assert read(table(code)).P.values[1] == float(code)
    assert np.isnan(read(table(code), na_values=float(code)).P.values[1])


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"decimal": ";"}, "reading.bad_decimal"),
        ({"separator": ";;"}, "reading.bad_separator"),
        ({"na_values": {"P": 0}}, "reading.bad_na_values"),
        ({"sheet": "Solo"}, "reading.option_does_not_apply"),
    ],
)
def test_bad_options(read, options, code):
    with refused(code):
        read(table("1"), **options)
