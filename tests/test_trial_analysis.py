"""`geoxr.analyze` on trials."""

import numpy as np

import geoxr
from geoxr.analysis.options import SKIPPABLE
from geoxr.results import record
from tests.said import heard


def test_the_terms_of_the_covariance_reach_the_fit_and_a_shared_within_skips_nothing():
    rng = np.random.default_rng(0)
    farm, x, y = np.indices((2, 5, 6)).reshape(3, -1)
    plots = {"x": x, "y": y, "farm": farm, "z": np.sin(x) + rng.normal(size=60), "sd": 0.1 + y / 50}
    ds = geoxr.campaign(plots, crs="local")
    terms = {"covariance": "ar1", "error_sd": "sd", "within": "farm", "shared": "farm"}
    with heard() as said:
        found = geoxr.analyze(ds, "z ~ x", skip="bootstrap,intervals,predict,zones", **terms)
    assert terms.items() <= record.require(found, "fit")["options"].items()
    assert "analysis.skipped_shared" not in said
    assert "lr_test" in record.present(found)
    with heard():
        found = geoxr.analyze(ds, "z ~ 1", structures="2", within=["farm"], skip=SKIPPABLE)
    assert record.require(found, "fit")["options"]["structures"] == 2
