"""Opening a million rows of CSV, beside pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import geoxr
from tests.benchmarks.common import in_turn, within


def tables():
    generator, count = np.random.default_rng(1), 10**6
    low, high = [240_000, 7_236_000, 2, 10, 600], [241_000, 7_237_000, 5, 20, 640]
    names = ["x", "y", "yield", "moisture", "elevation"]
    plain = pd.DataFrame(generator.uniform(low, high, (count, 5)), columns=names).round(2)
    mixed = plain.assign(
        moisture=plain["moisture"].mask(generator.random(count) < 0.05),
        crop=generator.choice(["wheat", "barley", "oats"], count),
    )
    cases = [
        ("plain CSV", plain, {}),
        ("CSV with text, gaps and decimal commas", mixed, {"sep": ";", "decimal": ","}),
    ]
    for title, frame, dialect in cases:
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(path := Path(folder, "log.csv"), index=False, **dialect)
            calls = [partial(geoxr.open_campaign, path), partial(pd.read_csv, path, **dialect)]
            (ours, ds), (theirs, _) = in_turn(calls, 5)
        for name in frame:
            np.testing.assert_array_equal(ds[name], frame[name])
        yield within(f"Opening 1,000,000 rows of {title}", ours, "pandas.read_csv", theirs, 6)
