"""What is said of the effects on counts, proportions and censored values."""

import numpy as np
import pandas as pd
import pytest
import scipy

import geoxr
from geoxr.report.findings import findings
from tests.said import stored

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
NO_SIGNAL = {"partial_sill": 0}


def field(n=240, seed=0, sd=1.0):
    """Level b has e times the rate or the odds of level a, under a latent nugget and blocks."""
    rng = np.random.default_rng(seed)
    level, block = np.arange(n) % 2, np.arange(n) // 2 % 8
    latent = level + sd * rng.normal(size=n) + 0.5 * rng.normal(size=8)[block]
    time = rng.uniform(2, 6, n)
    columns = {
        "x": rng.uniform(0, 500, n),
        "y": rng.uniform(0, 500, n),
        "kind": np.array(["a", "b"])[level],
        "farm": [f"F{each}" for each in block],
        "time": time,
        "found": rng.poisson(time * np.exp(latent)),
        "hit": rng.binomial(10, scipy.special.expit(latent + 0.5)),
    }
    return geoxr.campaign(pd.DataFrame(columns), crs="local")


@pytest.fixture(scope="module", params=["poisson", "binomial"])
def analysed(request):
    ds, terms = field(), "kind + (1 | farm)"
    if request.param == "poisson":
        formula, seen = f"found ~ {terms} + offset(log(time))", ds.found / ds.time
    else:
        formula, seen = f"cbind(hit, 10 - hit) ~ {terms}", ds.hit / 10
    ds = ds.spatlm.fit(formula, family=request.param, fixed=NO_SIGNAL)
    return ds.spatlm.means("kind").spatlm.blups(), seen.to_numpy()


def said(ds, code):
    return [n for topic in findings(ds).topics.values() for n in topic if n.code == code]


def codes(ds, step="fit"):
    return set(stored(ds, step))


def test_adjusted_means_of_a_balanced_layout_are_the_plain_rates_and_chances(analysed):
    ds, seen = analysed
    plain, rows = pd.Series(seen).groupby(ds.kind.to_numpy()).mean(), ds.spatlm.table("means")
    tolerance = {"abs": 0.02} if seen.max() <= 1 else {"rel": 0.15}
    assert rows.response_estimate.to_numpy() == pytest.approx(plain.to_numpy(), **tolerance)
    assert rows.response_estimate.to_numpy() == pytest.approx(ds.means_response.to_numpy())
    assert ((rows.response_lower < plain) & (plain < rows.response_upper)).all()


def test_levels_are_compared_by_their_ratio(analysed):
    ds = analysed[0]
    low = ds.spatlm.table("means").loc["a"]
    assert low.ratio == pytest.approx(np.exp(-ds.fit_estimate[1].item()), rel=0.02)
    ends = np.exp(-ds.fit_estimate[1].item() + np.array([-2, 2]) * ds.fit_stderr[1].item())
    assert [low.ratio_lower, low.ratio_upper] == pytest.approx(ends, rel=0.02)
    assert ds.means_ratio.to_numpy() == pytest.approx(np.exp(ds.means_difference.to_numpy()))
    assert "ratios.tests" in codes(ds, "means")


def test_blups_average_to_the_plain_rate_or_chance(analysed):
    ds, seen = analysed
    # They are at the mean of the fixed terms, where a rate is lower by cosh(1/2).
    expected = seen.mean() if seen.max() <= 1 else seen.mean() / np.cosh(0.5)
    assert ds.blup_response.mean().item() == pytest.approx(expected, rel=0.1)


def test_a_finding_gives_the_ratio_and_what_it_does_to_a_chance(analysed):
    ds, seen = analysed
    (finding,) = said(ds, "effects.goes_with")
    change = finding.figures["change"]
    if seen.max() <= 1:
        gap = 100 * (seen[1::2].mean() - seen[::2].mean())
        assert change.figures["points"] == pytest.approx(gap, abs=2)
        change = change.figures["change"]
    size = change.figures["change"].figures["size"].figures["ends"][0]
    assert size == pytest.approx(np.exp(ds.fit_estimate[1].item()), abs=0.05)


def test_no_share_of_variance_is_claimed_for_counts(analysed):
    text = " ".join(analysed[0].spatlm.summary().split())
    assert "nugget share" not in text
    assert "of the variance" not in text


@pytest.mark.slow
def test_the_plots_are_in_ratios_and_own_units(analysed):
    from matplotlib.figure import Figure

    ds, axes = analysed[0], Figure().subplots(3)
    ratio = ds.spatlm.plot.effects(ax=axes[0]).get_offsets()[0, 0]
    assert ratio == pytest.approx(np.exp(ds.fit_estimate[1].item()))
    for plot, name, ax in (("means", "means", axes[1]), ("blups", "blup", axes[2])):
        drawn = getattr(ds.spatlm.plot, plot)(ax=ax).get_offsets()[:, 0]
        assert sorted(drawn) == pytest.approx(sorted(ds[f"{name}_response"].to_numpy()))


@pytest.mark.parametrize(
    ("sd", "fixed", "expected"),
    [
        (1.0, {}, {"observed.nugget_takes_up"}),
        (1.0, {"nugget": 0}, {"observed.overdispersed"}),
        (0.0, {}, set()),
        (0.0, {"nugget": 0}, set()),
    ],
)
def test_overdispersion_is_named_where_there_is_some(sd, fixed, expected):
    formula = "found ~ kind + (1 | farm) + offset(log(time))"
    ds = field(100, sd=sd).spatlm.fit(formula, family="poisson", fixed=NO_SIGNAL | fixed)
    assert codes(ds) & {"observed.nugget_takes_up", "observed.overdispersed"} == expected


def external(shared, name, **axes):
    return geoxr.campaign(pd.read_csv(shared / "data/external/counts" / name), crs="local", **axes)


@pytest.mark.slow
def test_overdispersion_is_named_where_a_signal_of_short_range_hides_the_nugget(shared):
    ds = external(shared, "rongelap.csv").spatlm.fit("count ~ offset(log(time))", family="poisson")
    assert "observed.nugget_takes_up" in codes(ds)


@pytest.mark.slow
def test_the_odds_ratio_of_single_trials_stays_near_the_fit_s(shared):
    ds = external(shared, "moose.csv").spatlm.fit("presence ~ elev + strat", family="binomial")
    ds = ds.spatlm.means("strat")
    ratio = ds.means_ratio.sel(means_level="M", means_level_2="L")
    assert np.log(ratio) == pytest.approx(ds.fit_estimate.sel(parameter="strat[T.M]"), rel=0.5)
    estimate = ds.spatlm.intervals().interval_estimate.sel(parameter="strat[T.M]")
    assert estimate.item() == pytest.approx(np.log(ratio.item()))
