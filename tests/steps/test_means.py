import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import geoxr
from geoxr.errors import GeoxrError
from tests.fields import lattice, simulate, with_factor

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
    assert "effect of g depend on C(rate)" in " ".join(found.spatlm.summary().split())


def test_the_reference_level_changes_nothing_and_is_stated(trial):
    fits = [trial.spatlm.fit(f"z ~ {term}") for term in ("g", "C(g, 'r')", "0 + g")]
    first, *others = (fit.spatlm.means("g").spatlm.table("means").sort_index() for fit in fits)
    for other in others:
        assert other.iloc[:, :-1].values == pytest.approx(first.iloc[:, :-1].values, rel=1e-4)
        assert other.group.tolist() == first.group.tolist()
    said = [" ".join(fit.spatlm.intervals().spatlm.summary().split()) for fit in fits]
    assert "reference level, p." in said[0]
    assert "reference level, r." in said[1]
    assert "reference level" not in said[2]


@pytest.mark.parametrize(
    ("factor", "options", "message"),
    [
        ("a", {}, r"is a number in the formula.*C\(a\)"),
        ("rate", {}, "is a random term"),
        ("gg", {}, "no factor 'gg'. Choose from 'g'"),
        (["g"], {}, "no factor"),
        ("g", {"adjust": "lsd"}, "Choose from 'tukey'"),
        ("g", {"level": 95}, "between 0 and 1"),
    ],
)
def test_a_wrong_request_names_the_remedy(trial, factor, options, message):
    with pytest.raises(GeoxrError, match=message):
        trial.spatlm.fit("z ~ g + a + (1 | rate)", **INDEPENDENT).spatlm.means(factor, **options)


def test_an_endless_range_leaves_only_the_differences():
    found = geoxr.datasets.load("wheat").spatlm.fit("yield ~ variety").spatlm.means("variety")
    said = " ".join(found.spatlm.summary().split())
    assert "only their differences are meaningful" in said
    assert "variety mean group BUCKSKIN" in said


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
    lines = found.spatlm.summary().partition("Adjusted means")[2].splitlines()
    assert len(lines) < 60
    assert max(map(len, lines)) <= 100


def test_the_summary_gives_transformed_means_in_own_units():
    ds = with_factor(simulate(60), "pqr")
    ds = ds.assign(z=1500 + 50 * ds.z)
    found = ds.spatlm.fit("z ~ g", boxcox=-1).spatlm.means("g")
    highest = 1 / (1 - found.means_estimate.max().item())
    text = " ".join(found.spatlm.summary().split())
    assert float(
        re.search(r"adjusted mean, ([\d,]*\d)", text)[1].replace(",", "")
    ) == pytest.approx(highest, rel=0.005)
    assert "taken back to the scale of z" in text


def test_the_plot_says_when_it_leaves_the_intervals_out():
    generator, points = np.random.default_rng(0), lattice(6)
    g, z = np.arange(36) % 3, generator.normal(size=36)
    ds = geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "g": g, "z": z})
    found = ds.spatlm.fit("z ~ C(g)", **INDEPENDENT).spatlm.means("g")
    # Without its checksums, the record lets the standard errors be widened.
    stored = json.loads(found.attrs["geoxr_means"])
    del stored["integrity"]
    found.attrs["geoxr_means"] = json.dumps(stored)
    for margin, said in [(0, "95% interval"), (100, "95% intervals are too wide to draw")]:
        wide = found.copy(deep=True)
        wide["means_stderr"].values += margin
        ax = wide.spatlm.plot.means().axes
        plt.close(ax.figure)
        assert ax.get_legend_handles_labels()[1][0] == said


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
    said = " ".join(found.spatlm.summary().split())
    highest = re.search(r"C has the highest adjusted mean, (\d\.\d+)", said)
    assert float(highest[1]) == pytest.approx(back(modelled[2]), abs=0.01)
    dots = found.spatlm.plot.means()
    plt.close(dots.figure)
    assert dots.get_offsets()[:, 0].tolist() == pytest.approx(back(modelled)[::-1])
