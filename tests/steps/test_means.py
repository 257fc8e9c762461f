from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from scipy import stats

import geoxr
from geoxr.report.summary import sections
from tests.fields import lattice, simulate, with_factor
from tests.said import refused, stored
from tests.steps.shown import shown

pytestmark = pytest.mark.slow

INDEPENDENT = {"fixed": {"partial_sill": 0}}


@pytest.fixture(scope="module")
def trial():
    ds, generator = simulate(48, seed=3), np.random.default_rng(1)
    g, rate = generator.permutation(np.repeat(list("pqrs"), [8, 10, 14, 16])), np.tile([0, 50], 24)
    z = ds.z.values + 1.2 * (g == "q") + 2.5 * (g == "r")
    return ds.assign(g=("site", g.astype(object)), rate=("site", rate), z=("site", z))


def test_independent_errors_give_tukeys_test_and_holms(trial):
    fit = trial.spatlm.fit("z ~ g", **INDEPENDENT)
    expected = stats.tukey_hsd(*(trial.z.values[trial.g == level] for level in "pqrs"))
    found, upper = fit.spatlm.means("g"), np.triu_indices(4, 1)
    assert found.means_difference.values == pytest.approx(expected.statistic)
    assert found.means_pvalue.values == pytest.approx(expected.pvalue, rel=1e-3)
    plain, holm = (fit.spatlm.means("g", adjust=k).means_pvalue.values for k in ("none", "holm"))
    t = np.abs(found.means_difference / found.means_difference_stderr).values[upper]
    assert plain[upper] == pytest.approx(2 * stats.t.sf(t, 44))
    steps = np.maximum.accumulate(np.sort(plain[upper]) * [6, 5, 4, 3, 2, 1])
    assert np.sort(holm[upper]) == pytest.approx(np.minimum(steps, 1))


def test_other_factors_count_equally_and_covariates_are_at_their_means(trial):
    fit = trial.spatlm.fit("z ~ g * C(rate) + exp(a)", method="reml")
    beta = fit.fit_estimate.to_series()
    base = beta["Intercept"] + beta["exp(a)"] * np.exp(trial.a.mean().item())
    high = beta["C(rate)[T.50]"] + beta["g[T.q]:C(rate)[T.50]"]
    found, cells = fit.spatlm.means("g"), fit.spatlm.means("g:rate").means_estimate
    assert found.means_estimate.sel(means_level="q") == pytest.approx(
        base + beta["g[T.q]"] + high / 2
    )
    assert cells.sel(means_level="q:50") == pytest.approx(base + beta["g[T.q]"] + high)
    assert stored(found, "means")["means.interaction"].figures["others"] == ["C(rate)"]


def test_the_reference_level_changes_nothing_and_is_stated(trial):
    fits = [trial.spatlm.fit(f"z ~ {term}") for term in ("g", "C(g, 'r')", "0 + g")]
    first, *others = (fit.spatlm.means("g").spatlm.table("means").sort_index() for fit in fits)
    for other in others:
        assert other.iloc[:, :-1].values == pytest.approx(first.iloc[:, :-1].values, rel=1e-4)
        assert other.group.tolist() == first.group.tolist()
    said = [shown(fit.spatlm.intervals(), "intervals") for fit in fits]
    levels = [each.get("summary.reference_level", {}).get("level") for each in said]
    assert levels == ["p", "r", None]


@pytest.mark.parametrize(
    ("factor", "options", "code"),
    [
        ("a", {}, "term.means_of_number"),
        ("rate", {}, "term.means_of_random"),
        ("gg", {}, "term.unknown_factor"),
        (["g"], {}, "term.unknown_factor"),
        ("g", {"adjust": "lsd"}, "argument.unknown_choice"),
        ("g", {"level": 95}, "argument.bad_number"),
    ],
)
def test_a_wrong_request_names_the_remedy(trial, factor, options, code):
    with refused(code):
        trial.spatlm.fit("z ~ g + a + (1 | rate)", **INDEPENDENT).spatlm.means(factor, **options)


def test_an_endless_range_leaves_only_the_differences():
    found = geoxr.datasets.load("wheat").spatlm.fit("yield ~ variety").spatlm.means("variety")
    assert "means.range_at_bound" in stored(found, "means")
    rows = sections(found)["means"].tables[0].as_text().splitlines()
    assert [len(row.split()) for row in rows if "BUCKSKIN" in row] == [3]


@pytest.mark.parametrize("count", [2, 12, 300])
def test_the_plot_and_the_summary_stay_legible(count):
    generator, points = np.random.default_rng(0), lattice(25)[: max(2 * count, 24)]
    g = generator.permutation(np.arange(len(points)) % count)
    z = 3 * generator.normal(size=count)[g] + generator.normal(size=len(g))
    ds = geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "g": g, "z": z})
    found = ds.spatlm.fit("z ~ C(g)", **INDEPENDENT).spatlm.means("g")
    dots = found.spatlm.plot.means()
    dots.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in dots.axes.get_yticklabels()]
    plt.close(dots.figure)
    assert dots.get_offsets()[:, 0].tolist() == sorted(found.means_estimate.values, reverse=True)
    assert not any(a.overlaps(b) for at, a in enumerate(boxes) for b in boxes[:at])
    lines = found.spatlm.summary().splitlines()
    assert len(sections(found)["means"].tables[0].as_text().splitlines()) < 50
    assert max(map(len, lines)) <= 100


def best(found):
    return sections(found)["means"].findings[0].figures


def test_the_summary_gives_transformed_means_in_own_units():
    ds = with_factor(simulate(60), "pqr")
    ds = ds.assign(z=1500 + 50 * ds.z)
    found = ds.spatlm.fit("z ~ g", boxcox=-1).spatlm.means("g")
    highest = 1 / (1 - found.means_estimate.max().item())
    assert best(found)["mean"][0] == pytest.approx(highest, rel=0.005)
    assert shown(found, "means")["comparison.medians"]["name"] == "z"


@pytest.mark.parametrize(("partial_sill", "drawn"), [(1, True), (1000, False)])
def test_the_plot_says_when_it_leaves_the_intervals_out(partial_sill, drawn):
    generator, points = np.random.default_rng(0), lattice(6, 1.0)
    g, z = np.arange(36) % 3, generator.normal(size=36)
    ds = geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "g": g, "z": z})
    # A long range leaves the level of the whole field, and so of every mean, unknown.
    held = {"nugget": 1, "partial_sill": partial_sill, "range": 2 * partial_sill}
    ax = ds.spatlm.fit("z ~ C(g)", fixed=held).spatlm.means("g").spatlm.plot.means().axes
    plt.close(ax.figure)
    handles, labels = ax.get_legend_handles_labels()
    assert "95%" in labels[0]
    assert isinstance(handles[0], LineCollection) == drawn


@pytest.mark.parametrize(
    ("response", "forward", "back"),
    [
        ("I(1/yield)", np.reciprocal, np.reciprocal),
        ("log(20 - yield)", lambda y: np.log(20 - y), lambda z: 20 - np.exp(z)),
        ("log(yield)", np.log, np.exp),
    ],
)
def test_means_are_shown_in_own_units_and_in_their_order(response, forward, back):
    ds = geoxr.open_campaign(Path(__file__).parents[1] / "faults" / "three_lines.csv")
    found = ds.spatlm.fit(f"{response} ~ line", method="reml", **INDEPENDENT).spatlm.means("line")
    modelled = forward(ds["yield"].to_series()).groupby(ds.line.values).mean().to_numpy()
    table = found.spatlm.table("means")
    assert table.estimate.values == pytest.approx(modelled)
    assert table.response_estimate.values == pytest.approx(back(modelled))
    ends = table[["response_lower", "response_upper"]].values
    assert ends == pytest.approx(np.sort(back(table[["lower", "upper"]].values)))
    assert table.group["C"] == "a"
    assert best(found)["best"] == "C"
    assert best(found)["mean"][0] == pytest.approx(back(modelled[2]), abs=0.01)
    dots = found.spatlm.plot.means()
    plt.close(dots.figure)
    assert dots.get_offsets()[:, 0].tolist() == pytest.approx(back(modelled)[::-1])
