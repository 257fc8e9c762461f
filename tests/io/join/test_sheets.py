import pandas as pd
import pytest

import geoxr
from tests.said import warned

NAMES = [f"A{at}" for at in range(1, 9)]
POSITIONS = pd.DataFrame({"Ponto": NAMES, "x": range(0, 80, 10), "y": [5, 1] * 4})
RESULTS = pd.DataFrame({"Ponto": NAMES, "P": [at + 0.5 for at in range(8)]})[::-1]


def opened(tmp_path, **sheets):
    with pd.ExcelWriter(tmp_path / "farm.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return geoxr.open_campaign(tmp_path / "farm.xlsx")


def numbered(frame, header):
    return pd.DataFrame({header: range(1, len(frame) + 1)} | frame.to_dict("list"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("header", ["ID", "No"])
def test_names_are_matched_before_the_numbers_of_the_rows(tmp_path, header):
    legend = numbered(pd.DataFrame({"Variable": ["P", "K"], "Unit": ["ppm", "%"]}), header)
    positions, results = numbered(POSITIONS, header), numbered(RESULTS, header)
    ds = opened(tmp_path, GPS=positions, Lab=results, Legend=legend)
    assert (ds.x / 10 + 0.5 == ds.P).all()
    assert list(ds) == (["Ponto", "P"] if header == "ID" else ["P"])
    ds = geoxr.campaign(positions).spatlm.join(results)
    assert (ds.x / 10 + 0.5 == ds.P).all()


@pytest.mark.filterwarnings("error")
def test_labels_are_known_under_any_header(tmp_path):
    ds = opened(tmp_path, GPS=POSITIONS, Lab=RESULTS.rename(columns={"Ponto": "Identificação"}))
    assert (ds.x / 10 + 0.5 == ds.P).all()


def test_a_sheet_that_also_has_other_fields_is_joined(tmp_path):
    others = pd.DataFrame({"Ponto": [f"B{at}" for at in range(20)], "P": 99.0})
    with warned("join.unmatched", rows=20):
        ds = opened(tmp_path, GPS=POSITIONS, Lab=pd.concat([others, RESULTS]))
    assert (ds.x / 10 + 0.5 == ds.P).all()
