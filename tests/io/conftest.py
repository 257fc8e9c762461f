import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pytest

from geoxr.intake.campaign import campaign
from geoxr.io.open import open_campaign


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="field.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Open text or bytes as a campaign."""
    return lambda content, **options: open_campaign(write(content), **options)


@pytest.fixture
def xlsx(tmp_path):
    """Write sheets of rows to a workbook, and give its path."""

    def xlsx(merged=(), hidden=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
            if name in hidden:
                sheet.sheet_state = "hidden"
        book.save(tmp_path / "field.xlsx")
        return tmp_path / "field.xlsx"

    return xlsx


@pytest.fixture
def zipped(tmp_path):
    """Pack files into a folder within a zip, and give its path."""

    def zipped(paths):
        with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in paths:
                archive.write(path, f"export/{path.name}")
        return tmp_path / "export.zip"

    return zipped


@pytest.fixture
def layer():
    """Three points in Paraná, in SIRGAS 2000 / UTM zone 22S."""
    return gpd.GeoDataFrame(
        {"Produção": [2.5, 3.125, np.nan], "solo": ["Várzea", "Açude", "Várzea"]},
        geometry=gpd.points_from_xy([240000, 240100, 240200], [7236000, 7236100, 7236050]),
        crs="EPSG:31982",
    )


@pytest.fixture
def field(layer):
    """The same points as a campaign."""
    return campaign(layer)


@pytest.fixture
def plot():
    """A campaign in plot coordinates, without a CRS."""
    return campaign({"x": [10, 90, 90, 10, 50], "y": [10, 10, 90, 90, 20], "z": [1, 2, 3, 4, 5]})
