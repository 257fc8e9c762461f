import pytest
import xarray as xr

from geoxr.intake.campaign import campaign
from geoxr.intake.storage.format_version import check_format
from tests.said import refused


def test_a_campaign_states_its_format():
    assert campaign({"x": [1], "y": [2]}).attrs["geoxr_format_version"] == 1


@pytest.mark.parametrize(
    ("version", "code"),
    [
        (4, "campaign.newer_version"),
        (0, "campaign.bad_version"),
        (1.5, "campaign.bad_version"),
        ("a", "campaign.bad_version"),
    ],
)
def test_other_versions_are_refused(version, code):
    with refused(code):
        check_format(xr.Dataset(attrs={"geoxr_format_version": version}))
