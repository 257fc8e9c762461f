import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from geoxr.intake.columns import require_clean
from geoxr.io.open import open_campaign
from tests.said import refused

FAULTS = Path(__file__).parents[2] / "faults"
ROWS = [["x", "y", "Ds", "Talhão"], [10, 20, 1.234, "Várzea"], [30, 40, 1.301, "Açude"]]
OTHER = [["x", "y", "K"], [1, 2, 0.5]]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_each_format_with_a_named_sheet(tmp_path, suffix):
    path, sheets = tmp_path / f"field.{suffix}", {"Outra": OTHER, "Física": ROWS}
    if suffix == "xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for (row, column), value in np.ndenumerate(np.array(rows, dtype=object)):
                sheet.write(row, column, value)
        book.save(path)
    else:
        with pd.ExcelWriter(path) as writer:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    ds = open_campaign(path, sheet="fisica")
    assert ds.to_dataframe()[ROWS[0]].to_numpy().tolist() == ROWS[1:]
    with refused("reading.several_sheets", sheets=["Outra", "Física"]):
        open_campaign(path)


def test_the_only_visible_sheet_with_coordinates_is_chosen(xlsx):
    path = xlsx(Capa=[["Cliente", "Fazenda"], ["a", "b"]], Old=OTHER, Solo=ROWS, hidden=["Old"])
    assert open_campaign(path).Ds.values.tolist() == [1.234, 1.301]


def test_an_unknown_sheet_lists_the_names(xlsx):
    with refused("reading.no_such_sheet", sheet="Agua"):
        open_campaign(xlsx(Solo=ROWS), sheet="Agua")


def test_numbers_typed_as_text_join_the_true_ones(xlsx):
    path = xlsx(Solo=[["x", "y", "P"], [1, 2, 1.234], [3, 4, "2,5"], [5, 6, "#N/A"]])
    np.testing.assert_array_equal(open_campaign(path).P, [1.234, 2.5, np.nan])


def test_a_number_that_became_a_date_names_its_row_in_the_sheet(xlsx):
    rows = [[], [], ["x", "y", "pH"], [1, 2, 5.5], [3, 4, datetime.date(2024, 5, 6)], [5, 6, 6.1]]
    with refused("column.stray_cell", cell="2024-05-06", row=5):
        require_clean(open_campaign(xlsx(Solo=rows)), "pH")


def test_a_laboratory_header_of_merged_cells(xlsx):
    rows = [
        ["Resultados de análise de solo"],
        ["Amostra", "Bloco", "X", "Y", "pH", None, "P", "Ca", "Mg"],
        [None, None, None, None, "H2O", "CaCl2", "Mehlich", "cmolc/dm3"],
        [11, "A", 10, 20, 5.5, 4.9, 12, 3.5, 1.5],
        [12, None, 30, 40, 5.6, 5.1, 13, 3.6, 1.6],
    ]
    merged = ["A1:I1", "A2:A3", "B2:B3", "C2:C3", "D2:D3", "E2:F2", "H3:I3", "B4:B5"]
    ds = open_campaign(xlsx(Solo=rows, merged=merged)).sel(site=12)
    assert {name: ds[name].item() for name in ds} == {
        "Bloco": "A",
        "pH (H2O)": 5.6,
        "pH (CaCl2)": 5.1,
        "P (Mehlich)": 13,
        "Ca (cmolc_dm3)": 3.6,
        "Mg (cmolc_dm3)": 1.6,
    }


def test_a_truncated_workbook(xlsx, write):
    with refused("file.damaged"):
        open_campaign(write(xlsx(Solo=ROWS).read_bytes()[:-200], "cut.xlsx"))


def test_the_upper_rows_of_a_header_join_the_names():
    ds = open_campaign(FAULTS / "three_row_header.xlsx").isel(site=0)
    assert {ds[name].attrs.get("source_name", name): ds[name].item() for name in ds} == {
        "Label": "S1",
        "Depth (cm)": 10,
        "Dry mass (g)": 250,
        "Density BD (g cm-3)": 1.2,
        "N%": 0.146,
        "C%": 1.95,
    }


def test_a_far_stray_cell_is_refused_before_the_sheet_is_read():
    with refused("reading.stray_cells", column="XFD", row=5000):
        open_campaign(FAULTS / "stray_cell.xlsx")


def test_a_stray_cell_on_another_sheet_and_a_far_format_do_no_harm(xlsx):
    book = openpyxl.load_workbook(path := xlsx(Solo=ROWS, Notas=OTHER))
    book["Notas"]["XFD1048576"] = "."
    book["Solo"]["XFD1048576"].number_format = "0.0"
    book.save(path)
    assert open_campaign(path, sheet="Solo").sizes["site"] == 2
    with refused("reading.stray_cells", sheet="Notas"):
        open_campaign(path)


def test_a_far_stray_cell_in_ods(tmp_path):
    pd.DataFrame(OTHER).to_excel(tmp_path / "a.ods", engine="odf", header=False, index=False)
    far = (
        '<table:table-row table:number-rows-repeated="4997"><table:table-cell/></table:table-row>'
        '<table:table-row><table:table-cell table:number-columns-repeated="16383"/>'
        '<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
    )
    end = b"</table:table>"
    with (
        zipfile.ZipFile(tmp_path / "a.ods") as old,
        zipfile.ZipFile(tmp_path / "b.ods", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(end, far.encode() + end))
    with refused("reading.stray_cells", column="XFD", row=5000):
        open_campaign(tmp_path / "b.ods")
