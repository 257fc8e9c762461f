"""A limit on the size of results counts all labels together."""

import numpy as np
import pytest
import xarray as xr

from geoxr import limits
from geoxr.analysis.options import SKIPPABLE
from geoxr.analysis.run import run
from tests.fields import simulate
from tests.said import refused

pytestmark = pytest.mark.slow

AXIS = np.linspace(100, 900, 100)
GRID = xr.Dataset(coords={"x": AXIS, "y": AXIS})


@pytest.fixture(scope="module")
def seasons():
    ds = simulate(24)
    z = xr.concat([ds.z * (1 + k) for k in range(4)], "year")
    return ds.assign(z=z).assign_coords(year=range(4))


@pytest.fixture(scope="module")
def mapped(seasons):
    return seasons.spatlm.fit("z ~ 1").spatlm.predict(GRID)


def test_four_seasons_of_realizations_are_refused_at_once(mapped, monkeypatch):
    monkeypatch.setattr("geoxr.steps.simulate.targets_of", pytest.fail)
    with refused("limit.too_large", size=1_280_000_000, labels=4):
        mapped.spatlm.simulate(32_000)


@pytest.mark.parametrize(
    ("limit", "each", "call"),
    [
        ("SAMPLE_VALUES", 20_000, lambda ds: ds.spatlm.exceedance([1, 2])),
        ("SAMPLE_VALUES", 2 * 2 * 5, lambda ds: ds.spatlm.bootstrap(2, seed=1)),
        ("SAMPLE_VALUES", 2 * 2 * 29, lambda ds: ds.spatlm.bootstrap(2, keep_samples=True)),
        ("SAMPLE_VALUES", 20_000, lambda ds: ds.spatlm.export("map.tif")),
        ("SAMPLE_VALUES", 10_000, lambda ds: ds.spatlm.export("map.csv", "pred_mean")),
        ("GRID_CELLS", 10_000, lambda ds: ds.spatlm.predict(GRID)),
    ],
)
def test_what_fits_for_two_labels_is_refused_for_three(
    mapped, monkeypatch, tmp_path, limit, each, call
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(limits, limit, 2 * each)
    with refused("limit.too_large", size=3 * each, labels=3):
        call(mapped.isel(year=[0, 1, 2]))
    call(mapped.isel(year=[0, 1]))


def test_lazy_results_take_no_room(mapped, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_VALUES", 1)
    assert mapped.spatlm.bootstrap(2, compute=False).boot_loglik.chunks


@pytest.mark.parametrize(
    ("asked", "figures"),
    [
        (
            {"at": GRID, "realizations": 32_000},
            {"size": 1_280_000_000},
        ),
        ({"spacing": 0.25}, {"unit": "cells"}),
        (
            {"spacing": 0.5, "threshold": range(99)},
            {"unit": "values"},
        ),
    ],
)
def test_a_run_refuses_before_its_fit(seasons, asked, figures):
    with refused("limit.too_large", labels=4, **figures):
        run(seasons, {"formula": "z ~ 1", **asked}, "", begin=pytest.fail)


def test_a_run_counts_before_its_fit_what_its_steps_will_hold(seasons, monkeypatch):
    skip = set(SKIPPABLE) - {"predict", "bootstrap"}
    options = {"formula": "z ~ 1", "replicates": 2, "spacing": 90, "skip": skip}
    ds = run(seasons, options, "")
    for limit, size in {"GRID_CELLS": ds.pred_mean.size, "SAMPLE_VALUES": 4 * 2 * 2 * 5}.items():
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, size - 1)
            with refused("limit.too_large", size=size):
                run(seasons, options, "", begin=pytest.fail)
