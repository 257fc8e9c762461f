import pandas as pd
import pytest

from geoxr.intake.campaign import campaign
from tests.intake.said import row
from tests.said import refused

XY = {"x": [1, 2, 3], "y": [4, 6, 5]}


@pytest.mark.parametrize(
    ("table", "labels", "variables"),
    [
        (XY, [1, 2, 3], []),
        (XY | {"Amostra": ["a", "b", "c"]}, ["a", "b", "c"], []),
        (XY | {"fid": [1, 2, 3], "Muestra": [7, 9, 8]}, [7, 9, 8], ["fid"]),
        (XY | {"Parcela": [1, 1, 2]}, [1, 2, 3], ["Parcela"]),
        ({"Unnamed: 0": [0, 1, 2]} | XY, [1, 2, 3], []),
        (pd.DataFrame(XY, index=["p", "q", "r"]), ["p", "q", "r"], []),
    ],
)
def test_labels_are_found(table, labels, variables):
    ds = campaign(table)
    assert (ds.site.values.tolist(), list(ds)) == (labels, variables)


def test_the_users_column_wins():
    ds = campaign(XY | {"id": [1, 2, 3], "bag": ["u", "v", "w"]}, site="bag")
    assert ds.id.to_series().to_dict() == {"u": 1, "v": 2, "w": 3}


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (
            ["u", "v", "u"],
            ("campaign.repeated_label", {"label": "u", "first": row(1), "second": row(3)}),
        ),
        (["u", None, "w"], ("campaign.no_site_label", {"row": row(2)})),
    ],
)
def test_the_users_labels_must_be_whole_and_unique(labels, said):
    with refused(said[0], **said[1]):
        campaign(XY | {"bag": labels}, site="bag")
