import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoxr.intake.cells.parsing import parse_columns
from geoxr.intake.cells.table import Column, Table, cell_text
from tests.said import refused


def table(*headers):
    return Table([Column(header, np.array([at])) for at, header in enumerate(headers)])


def test_repeated_and_empty_headers_get_names():
    assert [c.name for c in table("P", "", "P").columns] == ["P_1", "column_2", "P_2"]


@pytest.mark.parametrize(("name", "position"), [("y", 0), ("Y", 1), ("Posição", 2), ("posicao", 2)])
def test_the_closest_kind_of_match_wins(name, position):
    assert table("y", "Y", "Posição (m)").column(name, "x").values[0] == position


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("P", ("column.ambiguous_in_option", {"columns": ["P_1", "P_2"]})),
        ("lest", ("column.unknown_in_option", {})),
    ],
)
def test_a_name_that_picks_no_single_column(name, said):
    with refused(said[0], **said[1]) as caught:
        table("P", "P", "leste").column(name, "x")
    if name == "lest":
        assert caught.value.notice.figures["choices"].figures["nearest"] == "leste"


@given(st.lists(st.floats() | st.integers(-9999, 9999).map(lambda n: n / 1000), min_size=1))
def test_typed_numbers_are_never_ambiguous(values):
    (column,) = parse_columns([("P", list(map(cell_text, values)))], decimal=",", typed=True)
    np.testing.assert_array_equal(column.values, values)
