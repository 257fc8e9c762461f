import pytest

from geoxr.report.summary import sections


def test_the_map_has_its_cells_and_its_areas_in_their_units(full, told):
    found = told(full)
    places = found["kriging.extent"]["places"].figures
    assert places["cells"].figures == {"count": full.pred_mean.count().item(), "gridded": True}
    assert places["side"] == [50, "m"]
    assert found["kriging.largest_zone"]["share"] == pytest.approx(full.zone_percent.max() / 100)
    assert sections(full)["zones"].tables[0].header[3].figures["units"] == "ha"
