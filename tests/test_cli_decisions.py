"""The command's options for maps, their error and the decisions."""

import geopandas as gpd
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from shapely import box

import geoxr
from geoxr.analysis.options import SKIPPABLE
from geoxr.cli import main
from geoxr.report.figures import figures
from geoxr.results import record

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_pictures")]

KEPT = {"predict", "zones", "cross_validate", "exceedance", "average", "simulate"}


@pytest.fixture
def analyze(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    geoxr.datasets.load("wheat").spatlm.export("wheat.csv")
    skip = ",".join(set(SKIPPABLE) - KEPT)

    def run(*options):
        common = ["analyze", "wheat.csv", "--spacing", "3", "--skip", skip, "--out", "."]
        result = CliRunner().invoke(main, [*common, *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return xr.load_dataset("results.nc"), " ".join(result.output.split())

    return run


def test_a_painted_variety_is_hidden_in_the_check_and_named_with_its_flag(analyze):
    ds, said = analyze("--formula", "yield ~ variety")
    assert '--hold "variety=' in said
    assert record.read(ds, "cross_validate")["options"]["covariates"] == "mapped"
    assert not {"exceedance", "average", "simulate"} & set(record.present(ds))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_each_decision_has_its_option(analyze):
    halves = [box(0, 0, 14, 50), box(14, 0, 28, 50)]
    gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=halves).to_file("areas.gpkg")
    options = "--hold variety=LANCER --threshold 20 --threshold 30 --average areas.gpkg"
    options += " --realizations 2 --seed 7 --cv-groups block --cv-buffer 2"
    ds, _ = analyze("--formula", "sqrt(yield) ~ variety", *options.split())
    stored = {step: record.read(ds, step)["options"] for step in KEPT}
    assert stored["predict"]["held"] == {"variety": "LANCER"}
    assert stored["cross_validate"] == {"covariates": "measured", "groups": "block", "buffer": 2}
    assert stored["simulate"]["seed"] == 7
    assert ds.exceedance_threshold.values.tolist() == [20, 30]
    assert ds.zone_upper[-1] == ds.pred_response_mean.max()
    assert len(figures(ds, "simulate")[0].images) == 2
    CliRunner().invoke(main, ["export", "results.nc", "means.csv", "--results", "average"])
    assert pd.read_csv("means.csv")["area"].tolist() == ["west", "east"]
