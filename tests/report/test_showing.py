"""Showing computes nothing: every figure that needs a fit or a factorization is stored."""

import json

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.core.estimation import maximum
from geoxr.core.estimation.fitted import Fitted
from geoxr.results import record
from geoxr.results.prediction import MapError
from tests.fields import simulate

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def mapped():
    return simulate(60, 1).spatlm.fit("z ~ a").spatlm.predict(spacing=100)


def test_showing_fits_nothing_and_factorizes_no_covariance(mapped, monkeypatch, tmp_path):
    ds = mapped.spatlm.cross_validate().spatlm.anova().spatlm.influence().spatlm.intervals()
    ds = ds.spatlm.exceedance([0]).spatlm.zones().spatlm.average()

    def computed(*_, **__):
        pytest.fail("Showing computed.")

    monkeypatch.setattr(maximum, "maximize", computed)
    monkeypatch.setattr(Fitted, "factor", property(computed))
    monkeypatch.setattr(Fitted, "jet", computed)
    assert f"{ds.pred_typical_error.item():.3g}" in ds.spatlm.summary()
    ds.spatlm.report(tmp_path / "report.html")
    for step in record.present(ds):
        assert len(ds.spatlm.table(step))
    with pytest.raises(pytest.fail.Exception):
        ds.spatlm.predict(spacing=100)


def test_the_typical_error_is_in_own_units_and_on_the_extra_dimensions():
    ds = simulate(50, 2)
    crop = xr.DataArray([1.0, 10.0], {"year": [1, 2]}) * np.exp(ds.z / 4)
    fitted = ds.assign(crop=crop.assign_attrs(units="t/ha")).spatlm.fit("log(crop) ~ 1")
    both = fitted.spatlm.predict(spacing=200)
    error = both.pred_typical_error
    assert (error.dims, error.units) == (("year",), "t/ha")
    assert error[1] == pytest.approx(10 * error[0].item(), rel=1e-3)
    both.spatlm.validate()
    assert f"{error[1].item():.3g}" in both.spatlm.summary()


def test_part_of_a_map_does_not_quote_the_error_of_the_whole(mapped):
    figure = f"{mapped.pred_typical_error.item():.3g}"
    masked = mapped.assign(pred_mean=mapped.pred_mean.where(mapped.grid_x > 500))
    for part in (mapped.isel(grid_x=slice(4)), masked):
        assert MapError.of(part) is None
        assert figure not in part.spatlm.summary()
    assert figure in mapped.isel(grid_x=slice(None, None, -1)).spatlm.summary()


def test_a_map_from_before_the_stored_error_is_still_shown(mapped):
    stored = record.read(mapped, "predict")
    stored["variables"].remove("pred_typical_error")
    stored = {k: v for k, v in stored.items() if k not in ("error", "places", "of_whole")}
    old = mapped.drop_vars("pred_typical_error").assign_attrs(geoxr_predict=json.dumps(stored))
    assert MapError.of(old) is None
    assert f"{int(old.pred_mean.count())} cells" in old.spatlm.summary()


def test_the_typical_error_is_no_layer_of_the_map(mapped, tmp_path):
    assert "typical_error" not in mapped.spatlm.table("predict")
    assert "typical" not in mapped.spatlm.export(tmp_path / "map.csv", "predict").read_text()
    with pytest.raises(geoxr.GeoxrError):
        mapped.spatlm.plot.map("typical_error")
