import numpy as np
import pandas as pd
import pytest

from geoxr import open_campaign
from tests.said import refused

RECORD = "-92.14668{k},39.23022{k},{k}.5,{time},1,60,120,16,33,1,0,{text}\n"


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 1, 59_242, 1_347_998_285])
@pytest.mark.parametrize("mark", [",", "\t", " "])
@pytest.mark.parametrize("more", ["", ",NA", ',"P 1197",1381.2', ",7,0,896.2"])
def test_any_clock_and_quoted_text_with_spaces(read, start, mark, more):
    text = '"F1: North 40","L1: ","Winter wheat"' + more
    log = "".join(RECORD.format(k=k, time=start + k, text=text) for k in range(6))
    ds = read(log.replace(",", mark))
    assert ds["GPS time (s)"].values.tolist() == list(range(start, start + 6))
    assert (ds.field[0], ds.crop[5], ds["flow (lb_s)"][2]) == ("F1: North 40", "Winter wheat", 2.5)


def test_a_table_of_small_numbers_is_no_log(read):
    with refused("reading.no_header"):
        read("1,2,3,4,5,6,7,8,9,10,11,12,13,14\n" * 5)


@pytest.mark.filterwarnings("ignore:Site .* lies far")
@pytest.mark.parametrize(
    "name",
    [
        *(f"external/harvest/{stem}.txt" for stem in ("sample1", "sample2", "quebec")),
        "shippable/basswood/log.txt",
    ],
)
def test_real_logs(shared, name):
    ds, raw = (
        open_campaign(shared / "data" / name),
        pd.read_csv(shared / "data" / name, header=None),
    )
    names = {0: "longitude", 2: "flow (lb_s)", 3: "GPS time (s)", 8: "header status", 9: "pass"}
    for at, column in names.items():
        np.testing.assert_allclose(ds[column], raw[at], rtol=1e-14)
    assert ds.crop.values.tolist() == raw[13].tolist()


def test_a_log_that_starts_before_the_first_fix(read):
    rows = [RECORD.format(k=k, time=k, text="F1:A,L1:,Corn") for k in range(6)]
    ds = read("".join([",," + row.split(",", 2)[2] for row in rows[:4]] + rows[4:]))
    assert (ds.sizes["site"], ds.longitude.count()) == (6, 2)
