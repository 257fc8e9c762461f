import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoxr.notices.names import spans
from geoxr.text import as_measured, decimals, number, percent, pvalue


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300, allow_subnormal=False))
def test_a_number_keeps_four_digits(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=5.1e-4, abs=0)


def test_coordinates_in_the_millions_keep_their_centimetres():
    assert as_measured([5953859.10566559, 12.5], 9)(5953859.10566559) == "5953859.11"
    assert as_measured([0.00123, 0.5], 6)(0.00123) == "0.00123"


def test_rounding_claims_nothing_false():
    assert [percent(share) for share in (0, 0.001, 0.999, 1)] == ["0%", "<1%", ">99%", "100%"]
    assert [pvalue(p) for p in (1e-9, 0.0312, float("nan"))] == ["<0.001", "0.031", ""]
    assert decimals(2)(-0.001) == "0.00"
    assert spans([6.806, 6.808]) == ["6.806 to 6.808"]
    assert spans([2.0, 2.0 + 1e-14]) == ["2.00"]
