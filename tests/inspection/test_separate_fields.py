"""What `inspect` says of several fields in one file."""

import pytest

import geoxr
from geoxr.inspection.doubts import doubts
from geoxr.inspection.roles import read_roles
from geoxr.inspection.suggestion import suggest
from tests.many_fields import CRS, polygons, samples

TABLE = samples(polygons(), 40).drop(columns="id")
APART = TABLE.assign(x=TABLE.x + 2000 * (TABLE.index // 40))


def said(table, **options):
    ds = geoxr.campaign(table, crs=CRS, **options)
    found = [each for each in doubts(ds, read_roles(ds)) if each.code == "farm.separate_fields"]
    words = suggest(ds, read_roles(ds)).options
    each = words[words.index("--each") + 1] if "--each" in words else None
    return [(one.figures["count"], one.figures["column"]) for one in found], each


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (TABLE.rename(columns={"field": "Talhão"}), "Talhão"),
        (APART.rename(columns={"field": "owner"}), "owner"),
        (APART.drop(columns="field"), None),
    ],
)
def test_fields_are_told_by_a_column_or_by_their_gaps(table, column):
    assert said(table) == ([(3, column)], column)


def test_one_field_is_left_alone():
    assert said(TABLE.rename(columns={"field": "soil"})) == ([], None)
    assert said(TABLE.assign(field=list("AB") * 60)) == ([], None)
    assert said(APART, by="field") == ([], None)
