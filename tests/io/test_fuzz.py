"""Any table, with any options and by any path, gives a result or a GeoxrError."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoxr.errors import GeoxrError
from geoxr.io.open import open_campaign
from geoxr.io.places.boundary import read_boundary
from geoxr.io.places.targets import read_targets

pytestmark = pytest.mark.slow

NAMES = st.sampled_from(["x", "y", "lat", "lon", "id", "P", "", "cm", "Total", "NS", "site"])
NUMBERS = st.sampled_from(["0", "1", "2", "3", "50", "99", "-53.4", "24,9", "4810.054", "1E31"])
ODD = st.sampled_from(["", "NA", "N", "W", "4810.0540N", "00320.1911W", '"', "#", "a:", "inf", "²"])
ROWS = st.lists(st.lists(NAMES, max_size=4), max_size=3).flatmap(
    lambda top: st.lists(st.lists(NUMBERS | NUMBERS | ODD, max_size=4), max_size=5).map(top.__add__)
)
OPTIONS = st.fixed_dictionaries(
    {}, optional={"names": st.lists(NAMES, max_size=4), "site": NAMES, "na_values": NUMBERS}
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | NUMBERS | ODD,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=4,
)


def by_every_path(path, campaign, **options):
    with contextlib.suppress(GeoxrError):
        ds = open_campaign(path, **options)
        assert ds.x.dtype == ds.y.dtype == np.float64
        assert ds.get_index("site").is_unique
    with contextlib.suppress(GeoxrError):
        assert read_targets(path, campaign).x.dims == ("site",)
    with contextlib.suppress(GeoxrError):
        assert read_boundary(path, campaign).area > 0


@settings(max_examples=200)
@given(
    top=st.sampled_from(["", "", "Title\n2\nx\ny\n", "Title\n3\n", "lat,NS,lon,EW\n", "x,y\n"]),
    rows=ROWS,
    separator=st.sampled_from(",; "),
    options=OPTIONS,
)
def test_text(write, plot, top, rows, separator, options):
    by_every_path(write(top + "\n".join(map(separator.join, rows))), plot, **options)


@settings(max_examples=50)
@given(rows=ROWS, options=OPTIONS, merged=st.sampled_from([[], ["A1:A2"], ["B1:C1", "D2:D9"]]))
def test_workbooks(xlsx, plot, rows, options, merged):
    by_every_path(xlsx(merged=merged, Sheet=rows), plot, **options)


@settings(max_examples=100)
@given(st.lists(st.tuples(JSON, JSON, st.just([-53.4, -24.9]) | JSON), max_size=3))
def test_geojson(write, field, parts):
    features = [
        {"id": label, "properties": {"P": value}, "geometry": {"type": "Point", "coordinates": at}}
        for label, value, at in parts
    ]
    by_every_path(write(json.dumps({"type": "FeatureCollection", "features": features})), field)
