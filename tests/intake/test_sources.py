import numpy as np
import pandas as pd
import pytest

from geoxr.intake.sources import plain_column, storable, to_table
from tests.said import refused

FRAME = pd.DataFrame({"x": [1.0, 2.0], "y": [3.0, 4.0]})


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.to_dict("list"),
        FRAME.to_records(index=False),
        FRAME.to_xarray(),
        FRAME.set_index(["x", "y"]),
    ],
    ids=["frame", "mapping", "records", "dataset", "index"],
)
def test_each_source_gives_the_same_columns(source):
    assert {c.name: c.values.tolist() for c in to_table(source).columns} == FRAME.to_dict("list")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (pd.array([1, None], dtype="Int64"), [1, np.nan]),
        (pd.array([" a", None], dtype="string"), ["a", ""]),
        (pd.Categorical([2, None]), ["2", ""]),
        (["1,5", 2], [1.5, 2]),
        (pd.to_datetime(["2024-03-01 09:00-03:00"]), [np.datetime64("2024-03-01T12:00")]),
    ],
)
def test_pandas_types_become_plain_ones(values, expected):
    np.testing.assert_array_equal(plain_column("P", values).values, expected)


def test_attributes_become_storable():
    attrs = {"a/b": True, "none": None, "nested": {"k": 1}, "list": [1, 2]}
    assert storable(attrs) == {"a_b": 1, "nested": "{'k': 1}", "list": [1, 2]}


@pytest.mark.parametrize(
    ("source", "code"),
    [
        ("field.csv", "campaign.not_a_table"),
        ({"x": [1, 2], "y": [1]}, "campaign.unequal_columns"),
        ({"x": [1j]}, "column.complex"),
    ],
)
def test_refusals(source, code):
    with refused(code):
        to_table(source)
