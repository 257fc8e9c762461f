import numpy as np
import pytest

from geoxr.intake.cells.parsing import parse_columns
from tests.said import refused


def parse(cells, other="1 2", **options):
    return parse_columns([("P", cells.split()), ("K", other.split())], **options)[0]


@pytest.mark.parametrize(
    ("cells", "other", "options", "values"),
    [
        ("1.234 2.5", "0,5 1", {}, [1.234, 2.5]),
        ("1.234 980,5", "0.5 1", {}, [1234, 980.5]),
        ("3.100 980", "0,5 1", {}, [3100, 980]),
        ("1,234 2,345", "0,5 1", {}, [1.234, 2.345]),
        ("1.234 2.345", "1 2", {}, [1.234, 2.345]),
        ("1.234 2.345", "0.5 1", {"decimal": ","}, [1234, 2345]),
        ("973 1,273", "0,5 1", {"decimal": "."}, [973, 1273]),
        ("3,25 4.25", "1 2", {}, [3.25, 4.25]),
        ("1e3 NA", "1 2", {}, [1000, np.nan]),
    ],
)
def test_evidence_settles_the_decimal_mark(cells, other, options, values):
    np.testing.assert_array_equal(parse(cells, other, **options).values, values)


@pytest.mark.parametrize(
    ("cells", "other", "options"),
    [
        ("1,234 2,345", "1 2", {}),
        ("1.234 2.345", "1 2", {"usual": None}),
        ("1.234 2.345", "0,5 0.5", {}),
        ("1.022 985", "1 2", {}),
        ("1.022 985", "0.5 1", {}),
        ("1,273 973", "0,5 1", {}),
        ("1.234 2,5", "1 2", {}),
    ],
)
def test_without_evidence_the_user_is_asked(cells, other, options):
    with refused("column.unclear_decimal", column="P", cell=cells[:5], row=1):
        parse(cells, other, **options)


def test_percentages_keep_their_scale():
    column = parse("55% 60,5%")
    assert (column.values.tolist(), column.units) == ([55, 60.5], "%")


def test_whole_numbers_are_integers():
    assert [parse(cells).values.dtype.kind for cells in ("1 2", "1.0 2.0", "1 NA")] == list("iff")
