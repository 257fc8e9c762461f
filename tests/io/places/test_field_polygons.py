"""Matching a boundary's polygons to fields."""

import numpy as np
import pytest
import shapely

from geoxr.io.places.boundary import Boundary
from geoxr.io.places.field_polygons import Matching
from tests.said import warned

BOXES = [shapely.box(at, 0, at + 1, 1) for at in range(4)]


def sites(*counts):
    """So many points in each of the boxes."""
    rng = np.random.default_rng(0)
    return np.vstack([np.add(rng.random((count, 2)), (at, 0)) for at, count in enumerate(counts)])


def owned(fields, polygons=BOXES, **columns):
    boundary = Boundary(shapely.union_all(polygons), polygons, columns)
    return [np.flatnonzero(row).tolist() for row in Matching.of(boundary, fields, "field").owns]


def test_strays_give_a_field_no_other_ground():
    assert owned({"A": sites(40, 2), "B": sites(1, 30, 20, 2)}) == [[0], [1, 2]]


@pytest.mark.parametrize("header", ["field", "Name"])
def test_a_column_gives_a_field_its_unsampled_part(header):
    fields = {7: sites(40), 8: sites(0, 40), 9: sites(0, 0, 40)}
    assert owned(fields, **{header: ["07", "08", "", "07"]}) == [[0, 3], [1], [2]]


def test_a_count_of_the_polygons_is_not_taken_for_the_fields_numbers():
    fields = {1: sites(40), 2: sites(0, 0, 40), 3: sites(0, 40)}
    assert owned(fields, id=[1, 2, 3, 1]) == [[0], [2], [1]]


def test_names_that_the_samples_contradict_are_doubted():
    with warned("farm.named_elsewhere", labels=["A", "B"]):
        assert owned({"A": sites(40), "B": sites(0, 40)}, field=list("BACD")) == [[0], [1]]


def test_the_farms_outline_belongs_to_no_field():
    polygons = [shapely.box(-1, -1, 5, 2), *BOXES]
    assert owned({"A": sites(40), "B": sites(0, 40)}, polygons) == [[1], [2]]
