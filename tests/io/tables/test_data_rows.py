import numpy as np
import pytest

from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

TOP, BOTTOM = "id;x;y;P\nA;1;2;3\n", "B;3;4;5\n"


@pytest.mark.parametrize("row", ["id;x;y;P", "# revisado em 2024", "-----", "==;==;==;==", "```"])
def test_repeated_headers_comments_and_rules_are_skipped(read, row):
    assert read(f"{TOP}{row}\n{BOTTOM}{row}\n").P.to_series().to_dict() == {"A": 3, "B": 5}


@pytest.mark.parametrize(
    "row",
    [
        "Média;;;4",
        "Total;4;6;8",
        "Extrator Mehlich 1",
        "Responsável:;Maria;CREA 1234;",
        "CREA:;;;7",
    ],
)
def test_notes_and_totals_are_left_out_with_a_warning(read, row):
    with warned("reading.notes_left_out", row=4):
        ds = read(f"{TOP}{BOTTOM}{row}\n")
    assert ds.P.to_series().to_dict() == {"A": 3, "B": 5}


def test_a_level_called_media_is_no_total(read):
    ds = read("classe;x;y\nMédia;1;2\nAlta;3;4\nMédia;5;6\n")
    assert ds.classe.values.tolist() == ["Média", "Alta", "Média"]


@pytest.mark.parametrize(("row", "label", "value"), [("C;;;", "C", np.nan), ("#3;;;7", "#3", 7)])
def test_a_sample_without_coordinates_stays(read, row, label, value):
    ds = read(f"{TOP}{row}\n{BOTTOM}")
    assert ds.site.values.tolist() == ["A", label, "B"]
    np.testing.assert_array_equal(ds.P, [3, value, 5])


def test_a_spreadsheet_error_in_the_first_cell_is_no_comment(read):
    ds = read("x;y;P\n1;2;3\n#REF!;4;5\n")
    np.testing.assert_array_equal([ds.x, ds.P], [[1, np.nan], [3, 5]])


def test_a_second_table_with_other_columns_is_refused(read):
    with refused("reading.second_table", row=4):
        read("x;y;P;K\n1;2;3;4\n\nx;y;K;P\n1;2;40;30\n")
