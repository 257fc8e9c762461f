import csv
import io

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from geoxr.io.open import open_campaign
from tests.said import refused, warned

pytestmark = pytest.mark.filterwarnings("error::geoxr.errors.GeoxrWarning")

CLEAN = "x,y,P\n10,20,1234.5\n30,40,6.25\n"
FORMS = {
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": "  x   y       P\n 10  20  1234.5\n 30  40    6.25\n",
    "commented header": "# x y P\n10 20 1234.5\n30 40 6.25\n",
    "declared separator": "sep=;\nx;y;P\n10;20;1234,5\n30;40;6,25\n",
    "decimal commas": "x;y;P\n10;20;1234,5\n30;40;6,25\n",
    "decimal commas and tabs": "x\ty\tP\n10\t20\t1234,5\n30\t40\t6,25\n",
    "quoted decimal commas": 'x,y,P\n10,20,"1234,5"\n30,40,"6,25"\n',
    "thousands points": "x;y;P\n10;20;1.234,5\n30;40;6,25\n",
    "thousands commas": 'x,y,P\n10,20,"1,234.5"\n30,40,6.25\n',
    "thousands spaces": "x;y;P\n10;20;1\xa0234,5\n30;40;6,25\n",
    "all quoted": '"x","y","P"\n"10","20","1234.5"\n"30","40","6.25"\n',
    "each line in one cell": '"x,y,P"\n"10,20,""1234,5"""\n"30,40,""6,25"""\n',
    "padding": " x , y , P \n 10 , 20 , 1234.5 \n 30 , 40 , 6.25 \n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in the rows only": "x,y,P\n10,20,1234.5,\n30,40,6.25,\n",
    "empty columns": ",x,,y,P\n,10,,20,1234.5\n,30,,40,6.25\n",
    "empty rows": "\nx,y,P\n\n10,20,1234.5\n,,\n  \n30,40,6.25\n\n",
    "title": "Laudo 12, safra 2024\nFazenda São João\n\n" + CLEAN,
    "pandas index": ",x,y,P\n0,10,20,1234.5\n1,30,40,6.25\n",
    "R write.csv": '"","x","y","P"\n"1",10,20,1234.5\n"2",30,40,6.25\n',
    "R write.table": '"x" "y" "P"\n"1" 10 20 1234.5\n"2" 30 40 6.25\n',
    "row numbers": "Nº;x;y;P\n1;10;20;1234,5\n2;30;40;6,25\n",
    "repeated column": "x,y,P,P\n10,20,1234.5,1234.5\n30,40,6.25,6.25\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_a_clean_one(read, form):
    ds = read(FORMS[form])
    assert ds.to_dataframe().to_dict("list") == {"P": [1234.5, 6.25], "x": [10, 30], "y": [20, 40]}
    xr.testing.assert_equal(ds, read(CLEAN))


@pytest.mark.parametrize(("option", "mark"), [("tab", "\t"), ("space", " "), (":", ":")])
def test_separator_option(read, option, mark):
    assert read(CLEAN.replace(",", mark), separator=option).P.values.tolist() == [1234.5, 6.25]


def test_quoted_text_keeps_separators_and_quotes(read):
    ds = read('x,y,note\n1,2,"wet, ""very"" wet"\n3,4,"two\nlines"\n')
    assert ds.note.values.tolist() == ['wet, "very" wet', "two lines"]


def test_units_stay_with_their_name_among_spaces(read):
    assert read("x y Prod (t/ha)\n1 2 3.5\n")["Prod (t_ha)"].item() == 3.5


@pytest.mark.parametrize(
    ("text", "code", "figures"),
    [
        (
            "x,y,P\n1,2,3,5\n3,4,4,5\n",
            "reading.long_row",
            {"row": 2, "cells": 4, "delimiter": "comma"},
        ),
        ("x,y,P\n1,2,3\n3,4", "reading.truncated_row", {"row": 3}),
        ('x,y,P\n1,2,"3\n3,4,5\n', "reading.open_quotation", {"row": 2}),
        ("x y P K\n1 2 3 4\n3 4 5\n5 6 7 8\n", "reading.short_spaced_row", {"row": 3}),
        ("1,2,3\n4,5,6\n", "reading.no_header", {}),
        ("x,y,P\n", "reading.no_rows", {"header_row": 1}),
    ],
)
def test_refusals(read, text, code, figures):
    with refused(code, **figures):
        read(text)


def test_a_short_row_warns(read):
    with warned("reading.short_rows", row=2):
        ds = read("x,y,P\n1,2\n3,4,5\n")
    np.testing.assert_array_equal(ds.P, [np.nan, 5])


def test_decimal_commas_that_spill_into_an_unnamed_column_warn(read):
    with warned("reading.digits_without_header", column=4):
        read("x,y,P,\n1,2,3,5\n3,4,4,5\n")


def test_row_numbers_hold_past_the_first_block(read):
    rows = [f"{at};{at % 70};{at},5" for at in range(9000)]
    rows[8500] = "8500;30;4,2o"
    ds = read("sep=;\nx;y;P\n" + "\n".join(rows))
    assert (ds.sizes["site"], ds.P.attrs["stray_row"], ds.x.values[-1]) == (9000, 8503, 8999)


HUNDREDTHS = st.integers(-(10**9), 10**9).map(lambda value: value / 100)
ROWS = st.tuples(
    st.integers(24_000_000, 24_100_000).map(lambda value: value / 100),
    HUNDREDTHS | st.none(),
    st.sampled_from(["Várzea", "São João", "a;b", "c, d", 'o "alto"', "d'água"]),
)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    rows=st.lists(ROWS, min_size=1, max_size=4),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    grouping=st.sampled_from(["", ","]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    missing=st.sampled_from(["", "NA", "NULL", "#N/A", "-"]),
    extras=st.sets(st.sampled_from(["sep", "title", "index", "trailing", "blank", "padding"])),
    order=st.permutations(range(4)),
)
def test_any_dialect_reads_back_equal(
    tmp_path,
    rows,
    separator,
    decimal,
    grouping,
    encoding,
    line_end,
    quoting,
    missing,
    extras,
    order,
):
    marks = str.maketrans(".,", ",.") if decimal == "," else {}

    def number(value):
        return missing if value is None else f"{value:{grouping}.2f}".translate(marks)

    table = [["Leste", "Norte", "Prod (t/ha)", "Talhão"]]
    table += [[number(x), number(x + 7e6), number(value), text] for x, value, text in rows]
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator=line_end, quoting=quoting)
    if "sep" in extras:
        buffer.write(f"sep={separator}{line_end}")
    if "title" in extras:
        writer.writerow(["Análise de solo, safra 2024"])
    for at, row in enumerate(table):
        cells = [f" {row[i]} " if "padding" in extras else row[i] for i in order]
        writer.writerow([at or ""] * ("index" in extras) + cells + [""] * ("trailing" in extras))
        buffer.write(line_end * ("blank" in extras))
    (tmp_path / "field.csv").write_bytes(buffer.getvalue().encode(encoding))

    ds = open_campaign(tmp_path / "field.csv")

    x, values, texts = zip(*rows, strict=True)
    assert set(ds.data_vars) == {"Prod (t_ha)", "Talhão"}
    np.testing.assert_array_equal(ds.x, x)
    np.testing.assert_allclose(ds.y, np.add(x, 7e6), rtol=1e-15)
    np.testing.assert_array_equal(ds["Prod (t_ha)"], np.array(values, dtype=float))
    assert tuple(ds["Talhão"].values) == texts
