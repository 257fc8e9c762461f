import shutil
from pathlib import Path

import numpy as np
import pytest

from geoxr import open_campaign
from tests.said import refused

pytestmark = pytest.mark.filterwarnings("error")
PARTS = sorted((Path(__file__).parents[2] / "faults").glob("decimal_comma.*"))
FIRST = b"       5,830000000000000"


@pytest.fixture
def edited(tmp_path):
    """The shapefile, with other bytes for its first record."""

    def edited(cell, flag=b" "):
        for part in PARTS:
            shutil.copy(part, tmp_path)
        table = tmp_path / "decimal_comma.dbf"
        table.write_bytes(table.read_bytes().replace(b" " + FIRST, flag + cell.rjust(24), 1))
        return open_campaign(table.with_suffix(".shp"))

    return edited


def test_decimal_commas(edited, zipped):
    for ds in (edited(FIRST), open_campaign(zipped(PARTS))):
        assert ds.pH.values[:3].tolist() == [5.83, 5.8, 5.27]


@pytest.mark.parametrize(
    ("cell", "value"), [(b"5,831", 5.831), (b"5.83", 5.83), (b"", np.nan), (b"*" * 24, np.nan)]
)
def test_other_cells_among_them(edited, cell, value):
    np.testing.assert_array_equal(edited(cell).pH[:2], [value, 5.8])


def test_a_deleted_record_shifts_nothing(edited):
    assert edited(FIRST, b"*").pH.values[:2].tolist() == [5.8, 5.27]


def test_text_in_a_field_of_numbers_is_not_taken_for_one(edited):
    with refused("column.stray_cell", cell="4o"):
        edited(b"4o").spatlm.fit("pH ~ 1")
