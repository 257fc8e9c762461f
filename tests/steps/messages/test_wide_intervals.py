import numpy as np
import pytest

import geoxr
from tests.said import stored


@pytest.mark.parametrize(("partial_sill", "wide"), [(1, False), (1000, True)])
def test_a_mean_whose_interval_outspans_the_data_is_warned_of(partial_sill, wide):
    x, y = np.indices((8, 6)).reshape(2, -1)
    rng = np.random.default_rng(0)
    table = {"x": x, "y": y, "t": rng.choice(list("abc"), 48), "z": rng.normal(size=48)}
    held = {"nugget": 1, "partial_sill": partial_sill, "range": 2 * partial_sill}
    ds = geoxr.campaign(table).spatlm.fit("z ~ t", fixed=held).spatlm.means("t")
    means = ds.spatlm.table("means")
    assert ((means.upper - means.lower) > np.ptp(table["z"])).all() == wide
    notice = stored(ds, "means").get("means.wide_intervals")
    assert (notice and notice.severity) == ("caution" if wide else None)
