import numpy as np
import pytest

from geoxr.io.read_options import Options
from geoxr.io.tables.top_rows import find_header, is_unit

DATA = "1;10;20;5,5;4\n2;30;40;6,5;3\n"


def names(text, **options):
    rows = [line.split(";") for line in text.splitlines()]
    return ";".join(find_header(rows, Options(**options)).names)


@pytest.mark.parametrize(
    "top",
    [
        "Laudo;;;;\n;;;;\n",
        "Cliente:;João;Data:;12/03/2024;\n",
        "Fazenda;Boa Vista;;Talhão 3;Soja\n",
        "Latitude;Longitude;;;\nver mapa;;;;\n",
    ],
)
def test_titles_are_passed_over(top):
    assert names(top + "id;x;y;P;K\n" + DATA) == "id;x;y;P;K"


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("id;x;y;P;K\n;m;m;(mg/dm³);-\n", "id;x (m);y (m);P (mg/dm³);K"),
        ("id;x;y;pH;pH\n;;;H2O;CaCl2\n", "id;x;y;pH (H2O);pH (CaCl2)"),
        ("id;x;y;P;K\n;;;resina;\n;;;ppm;ppm\n", "id;x;y;P resina (ppm);K (ppm)"),
        ("id;Coordenadas;;P;K\n;x;y;;mg/dm3\n", "id;x;y;P;K (mg/dm3)"),
        (";;;P;K\n;;;;\nid;x;y;ppm;\n", "id;x;y;P (ppm);K"),
        ("Fazenda;Boa Vista;;Soja;2024\n;;;;\nid;x;y;P;\n", "id;x;y;P;"),
        ("id;Coordenadas;;Macronutrientes;\n;x;y;P;K\n", "id;x;y;P;K"),
    ],
)
def test_headers_of_several_rows(rows, expected):
    assert names(rows + DATA) == expected


def test_the_users_coordinates_find_the_header():
    text = "a;b;c;d;e\nid;linha;coluna;P;K\n" + DATA
    assert names(text, x="linha", y="coluna") == "id;linha;coluna;P;K"


@pytest.mark.parametrize("first", ["A1;;;~0,1", "A1;;;perdida", ";;;ND"])
def test_a_first_sample_without_numbers_is_not_a_row_of_units(read, first):
    ds = read(f"id;x;y;P\n{first}\nA2;1;2;3\nA3;3;4;5\n")
    np.testing.assert_array_equal(ds.x, [np.nan, 1, 3])
    assert ds.P.attrs["stray_row"] == 2


def test_units_are_told_from_names():
    cells = ["mg/dm³", "cmolc dm-3", "%", "g kg-1", "V%", "Ca/Mg", "Mg/K", "Mg", "P (ppm)", "T"]
    assert [cell for cell in cells if is_unit(cell)] == cells[:4]


def test_padded_and_repeated_headers(read):
    ds = read('x,y," Matéria\n orgânica\xa0",P,P\n1,2,3,4,5\n')
    assert {name: ds[name].item() for name in ds} == {"Matéria orgânica": 3, "P_1": 4, "P_2": 5}
