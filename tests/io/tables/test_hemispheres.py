from pathlib import Path

import numpy as np
import pytest

from geoxr.intake.cells.values import angle
from geoxr.io.open import open_campaign


def test_nmea_degrees_and_minutes():
    ds = open_campaign(Path(__file__).parents[2] / "faults" / "nmea.dat")
    assert ds.sizes["site"] == 12
    assert ds.latitude[0] == pytest.approx(48 + 10.0540 / 60, abs=1e-12)
    assert ds.longitude[0] == pytest.approx(-3 - 20.1911 / 60, abs=1e-12)


@pytest.mark.parametrize("cell", ["4810N", "4875.0540N", "4810.0540E", "7236123.45N", "4810.05X"])
def test_other_numbers_with_a_letter_are_no_angle(cell):
    assert np.isnan(angle(cell))


@pytest.mark.parametrize(
    "row", ["2457.3000,S,05327.0000,W", "24.955,s,53.45,w", "-24.955,S,-53.45,W"]
)
def test_hemispheres_in_columns_of_their_own(read, row):
    ds = read(f"lat,NS,lon,EW,z\n{row},1\n")
    np.testing.assert_allclose([ds.latitude[0], ds.longitude[0]], [-24.955, -53.45])
