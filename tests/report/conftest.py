import warnings

import numpy as np
import pytest

import geoxr
from tests.fields import simulate, with_blups


@pytest.fixture(scope="package")
def full():
    """Every step but `blups`, with names like markup, a missing value and an excluded site."""
    meuse = geoxr.datasets.load("meuse").isel(site=slice(80))
    table = {
        "id": [f"<b>${at}$%" for at in meuse.site.values],
        "x": meuse.x.values,
        "y": meuse.y.values,
        "<b>Zn</b> (R$/ha)": meuse.zinc.values,
        "<script>": meuse.dist.values**0.5,
        "noise": np.where(meuse.site == 5, np.nan, np.random.default_rng(0).normal(size=80)),
        "<u>day": np.resize(["<b>1", "$2$"], 80),
    }
    ds = geoxr.campaign(table, site="id", crs="EPSG:28992").assign_attrs(title="<i>Farm</i> & 5%")
    with warnings.catch_warnings(action="ignore", category=geoxr.GeoxrWarning):
        ds = ds.spatlm.describe().spatlm.select(
            "`<b>Zn</b>` ~ `<script>` + noise + `<u>day`", kappa=[0.5, 1.5, 99], exclude=["<b>$7$%"]
        )
        ds = ds.spatlm.variogram().spatlm.lr_test().spatlm.cross_validate().spatlm.influence()
        ds = ds.spatlm.anova().spatlm.means("<u>day").spatlm.intervals()
        ds = ds.spatlm.optimum("<script>", 1, 0, by="<u>day")
        ds = ds.spatlm.deletion().spatlm.bootstrap(20, seed=4321)
        ds = ds.spatlm.predict(spacing=50).spatlm.zones(3).spatlm.exceedance(500)
        rule = {"rate": "`<b>Zn</b>` / 100", "units": "<b>$/ha", "step": 1}
        ds = ds.spatlm.prescribe({"<b>$lime$": rule})
        ds = ds.spatlm.plan(3)
        return ds.spatlm.average("zones").spatlm.simulate(2, seed=1, parameters="held")


@pytest.fixture(scope="package")
def ranked():
    """The step that `full` lacks, since a random term would slow all its refits."""
    ds = with_blups(simulate(24), ["<b>1", "$2$", "</script>", "$\\no$ & 5%"])
    columns = {"x": "x", "y": "y", "<script>": "z", "<b>lot$": "block"}
    ds = geoxr.campaign({name: ds[column].values for name, column in columns.items()})
    return ds.spatlm.fit("`<script>` ~ (1 | `<b>lot$`)").spatlm.blups()


@pytest.fixture(scope="package")
def fitted():
    return geoxr.datasets.load("meuse").spatlm.fit()


@pytest.fixture(scope="package")
def all_discarded():
    """A plane, whose range exceeds the field in every replicate."""
    x, y, noise = np.random.default_rng(0).uniform(0, 100, (3, 40))
    ds = geoxr.campaign({"x": x, "y": y, "z": x + y + noise / 1e3})
    with warnings.catch_warnings(action="ignore", category=geoxr.GeoxrWarning):
        return ds.spatlm.fit(kappa=2.5).spatlm.bootstrap(4, seed=1, compute=False)


@pytest.fixture
def said():
    """A Dataset's summary on one line."""
    return lambda ds: " ".join(ds.spatlm.summary().split())
