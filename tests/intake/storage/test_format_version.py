import pytest
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.campaign import campaign
from geoxr.intake.storage.format_version import check_format


def test_a_campaign_states_its_format():
    assert campaign({"x": [1], "y": [2]}).attrs["geoxr_format_version"] == 1


@pytest.mark.parametrize(
    ("version", "message"),
    [(3, "Upgrade geoxr"), (0, "damaged"), (1.5, "damaged"), ("a", "damaged")],
)
def test_other_versions_are_refused(version, message):
    with pytest.raises(GeoxrError, match=message):
        check_format(xr.Dataset(attrs={"geoxr_format_version": version}))
