"""What is stored and shown of labels that were fitted together."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.report import together
from geoxr.report.cases import cases_of
from geoxr.report.figures import all_figures
from geoxr.report.findings import findings
from geoxr.report.summary import sections
from geoxr.results.correlated import matrices_of
from tests.said import heard, refused, stored

EDGES = [0, 15, 30, 60]


def field(signs, count=48):
    """Responses with one signal in common, on the dimension `depth`."""
    generator = np.random.default_rng(3)
    points = generator.uniform(0, 100, (count, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    signal = np.linalg.cholesky(np.exp(-distance / 40)) @ generator.normal(size=count)
    values = np.outer(signs, signal) + 0.3 * generator.normal(size=(len(signs), count))
    coords = {"x": ("site", points[:, 0]), "y": ("site", points[:, 1])}
    coords["depth"] = 10 * np.arange(1, len(signs) + 1)
    return xr.Dataset({"v": (("depth", "site"), values)}, coords), distance


@pytest.fixture(scope="module")
def fitted():
    """The first depth is at every site, and the other two share none."""
    ds, distance = field([1, 2, -1])
    ds["v"][1, ::2] = ds["v"][2, 1::2] = np.nan
    with heard():
        ds = ds.spatlm.fit("v ~ 1", correlated="depth")
        return ds.spatlm.variogram(bins=EDGES, permutations=0), distance


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def binned(amounts, distance):
    bins = pairwise(EDGES)
    return [np.nanmean(amounts[(distance > low) & (distance <= high)]) for low, high in bins]


def test_cross_variograms_are_the_textbook_ones(fitted):
    ds, distance = fitted
    a, b, c = ds["fit_residual"].to_numpy()
    cross = ds["variogram_cross"].squeeze("direction").to_numpy()
    assert cross[0, 1] == pytest.approx(binned((a[:, None] - a) * (b[:, None] - b) / 2, distance))
    sizes = np.sqrt(matrices_of(cases_of(ds)[0].ds).sum(axis=0).diagonal())
    squares = (b[:, None] / sizes[1] + c / sizes[2]) ** 2
    assert cross[1, 2] == pytest.approx(binned(-sizes[1] * sizes[2] * squares / 2, distance))
    assert cross == pytest.approx(cross.swapaxes(0, 1))
    assert cross[2, 2] == pytest.approx(ds["variogram_gamma"][2, 0].to_numpy())
    assert ds["variogram_cross_kind"][1].to_numpy().tolist() == ["variogram", "variogram", "pseudo"]
    notes = stored(cases_of(ds)[1].ds, "variogram")
    assert notes["together.few_in_common"].figures["others"] == ["30"]
    ds.spatlm.validate()


def test_curves_are_the_fitted_model(fitted):
    ds, _ = fitted
    nugget, sill = matrices_of(cases_of(ds)[0].ds)
    total, reach = nugget + sill, ds["fit_estimate"].sel(parameter="range")[0].item()
    axes = plt.subplots(3, 3)[1]
    ds.spatlm.plot.cross_variogram(ax=axes)
    for at, top in {(1, 0): total[1, 0], (2, 1): -np.sqrt(total[1, 1] * total[2, 2])}.items():
        h, gamma = axes[at].lines[1].get_data()
        assert gamma == pytest.approx(top - sill[at] * np.exp(-h / reach))
    assert len(ds.spatlm.plot.cross_variogram([30, 10])) == 6
    with refused("together.unknown_labels"):
        ds.spatlm.plot.cross_variogram([40])
    with refused("together.too_few_axes", rows=3):
        ds.spatlm.plot.cross_variogram(ax=axes[0])


def test_summary_and_findings_have_the_correlations_and_no_share_as_a_score(fitted):
    ds, _ = fitted
    total, section = ds["fit_correlation"].sel(fit_part="total"), sections(ds)["fit"]
    assert section.tables[-1].rows[1][:3] == ["10", "30", f"{total[0, 2]:.2f}"]
    assert not any("AIC" in table.header for table in section.tables)
    notes = {each.code: each.figures for each in section.notes}
    assert notes["together.scores"]["aic"] == pytest.approx(float(ds["fit_aic"].sum()))
    said = [each for own in findings(ds).topics.values() for each in own]
    pairs = {each.figures["value"]: each.code for each in said if "second" in each.figures}
    codes = {(0, 1): "together.rise", (0, 2): "together.oppose", (1, 2): "together.oppose"}
    assert pairs == {round(total[at].item(), 2): code for at, code in codes.items()}


@pytest.mark.slow
def test_one_label_is_shown_exported_and_archived(fitted, tmp_path):
    with heard():
        mapped = fitted[0].spatlm.predict(spacing=20)
    one = mapped.sel(depth=20)
    one.to_netcdf(tmp_path / "one.nc")
    one = geoxr.open_campaign(tmp_path / "one.nc")
    section = sections(one)["fit"]
    assert [row[:2] for row in section.tables[-1].rows] == [["10", "20"], ["20", "30"]]
    assert "estimates.scores" not in {each.code for each in section.notes}
    assert len(one.spatlm.plot.cross_variogram()) == 6
    one.spatlm.export(tmp_path / "sites.csv")
    assert (tmp_path / "sites.csv").stat().st_size
    with refused("together.no_cross_variograms"):
        one.spatlm.variogram(permutations=0).spatlm.plot.cross_variogram()

    case = cases_of(mapped)[1]
    for ratio, kind in {0.8: "better", 0.99: "same", 1.1: "worse"}.items():
        (said,) = together.gains({case: replace(case.error, rmse=ratio * case.error.alone)})
        assert said.figures["kind"] == kind
        assert said.figures["change"][0] == pytest.approx(abs(1 - ratio))


@pytest.mark.slow
def test_many_labels_get_a_row_each_and_a_picture():
    with heard():
        ds = field([1, 1, 1, 1, 1, -1], 24)[0].spatlm.fit("v ~ 1", correlated="depth")
    rows = sections(ds)["fit"].tables[-1].rows
    assert [row[3].figures["name"] for row in rows[:5]] == ["60"] * 5
    assert "together.correlation_plot" in [each.caption.code for each in all_figures(ds)["fit"]]


@pytest.mark.slow
def test_analysis_takes_the_only_dimension_and_one_model():
    ds = field([1, 2], 30)[0]
    with heard() as said:
        done = geoxr.analyze(ds, "v ~ 1", correlated=True, spacing=25, seed=1)
    assert {"fit_correlation", "variogram_cross", "pred_mean"} <= set(done)
    assert "geoxr_select" not in done.attrs
    assert "bootstrap" in said["together.skipped"]["steps"]
    with heard():
        chosen = geoxr.analyze(ds, "v ~ 1", correlated="depth", criterion="bic", skip="predict")
    assert "geoxr_select" in chosen.attrs
    assert "fit_correlation" in chosen
    with refused("together.no_dimension"):
        geoxr.analyze(ds.isel(depth=0, drop=True), "v ~ 1", correlated=True)
    with refused("together.which_dimension", dims=["response", "depth"]):
        geoxr.analyze(ds.assign(w=ds["v"] ** 2), "cbind(v, w) ~ 1", correlated=True)
