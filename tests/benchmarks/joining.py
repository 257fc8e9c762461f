"""Joining a yield monitor's log, beside reading it."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import geoxr
from tests.benchmarks.common import in_turn, within


def points():
    generator = np.random.default_rng(1)
    low, high = [-53.455, -24.955, 2], [-53.445, -24.945, 5]
    log, sites = (
        pd.DataFrame(generator.uniform(low, high, (count, 3)), columns=["lon", "lat", name])
        for count, name in [(10**6, "yield"), (200, "P")]
    )
    ds = geoxr.campaign(sites)
    with tempfile.TemporaryDirectory() as folder:
        log.round(7).to_csv(path := Path(folder, "log.csv"), index=False)
        read = partial(geoxr.open_campaign, path)
        (reading, dense), (joining, joined) = in_turn([read, partial(ds.spatlm.join, read())], 3)
    near = np.hypot(dense.x - ds.x.values[0], dense.y - ds.y.values[0]) <= joined["yield"].radius
    np.testing.assert_allclose(joined["yield"][0], dense["yield"][near].mean())
    yield within("Joining 1,000,000 points to 200 sites", joining, "reading them", reading, 1)
