from pathlib import Path

import pandas as pd
import pytest
import shapely

import geoxr
from tests.fields import simulate


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("formula", ["z ~ 1", "cbind(z, a) ~ 1"])
def test_no_file_that_a_step_read_is_written_over(formula):
    ds = simulate(24)
    pd.DataFrame({"site": ds.site, "P": ds.a}).to_csv("lab.csv", index=False)
    corners = shapely.get_coordinates(shapely.box(0, 0, 1000, 1000))
    pd.DataFrame(corners, columns=["x", "y"]).to_csv("edge.csv", index=False)
    fitted = ds.spatlm.join("lab.csv").spatlm.fit(formula)
    done = fitted.spatlm.predict(spacing=200, boundary="edge.csv").spatlm.zones(2)
    for name in ("lab.csv", "edge.csv"):
        before = Path(name).read_bytes()
        for write in (done.spatlm.export, done.spatlm.report):
            with pytest.raises(geoxr.GeoxrError, match="would replace the input"):
                write(name)
        assert Path(name).read_bytes() == before
    assert not ds.encoding.get("inputs")


@pytest.mark.usefixtures("here")
def test_a_name_may_start_with_a_tilde():
    simulate(24).spatlm.export("~old.csv")
    assert geoxr.open_campaign("~old.csv").sizes["site"] == 24
