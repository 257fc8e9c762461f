import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import geoxr
from geoxr.report.findings import findings
from geoxr.report.summary import sections
from tests.said import refused, stored, warned

pytestmark = pytest.mark.slow

AR1 = {"covariance": "ar1", "method": "reml"}
FORMULA = "z ~ a + (1 | gen)"


def plots(seed=0, varieties=16, columns=6, rows=8, spread=1.0):
    generator, n = np.random.default_rng(seed), columns * rows
    y, x = np.divmod(np.arange(n), columns)
    ground = 0.7 ** np.abs(x[:, None] - x) * 0.5 ** np.abs(y[:, None] - y) + 0.4 * np.eye(n)
    gen, a = generator.permutation(np.arange(n) % varieties), generator.normal(size=n)
    z = 10 + 0.5 * a + spread * generator.normal(size=varieties)[gen]
    z += np.linalg.cholesky(ground) @ generator.normal(size=n)
    names = [f"G{k:03}" for k in gen]
    return pd.DataFrame(
        {"x": x, "y": y, "gen": names, "a": a, "z": z, "side": list("ew") * (n // 2)}
    )


@pytest.fixture(scope="module")
def trial():
    return geoxr.campaign(plots())


@pytest.fixture(scope="module")
def found(trial):
    return trial.spatlm.fit(FORMULA, **AR1).spatlm.blups()


@pytest.fixture(scope="module")
def counties():
    """Two trials of the same varieties, which also differ by county."""
    generator, effects = np.random.default_rng(5), np.random.default_rng(6).normal(size=16)
    parts = [plots(seed).assign(county=name) for seed, name in enumerate(["C1", "C2"])]
    table = pd.concat(parts, ignore_index=True)
    table["z"] += 1.5 * effects[table.gen.str[1:].astype(int)] + generator.normal(size=96) / 4
    return geoxr.campaign(table)


def ground(ds, values, label=""):
    """The textbook covariance of the spatial term and the nugget."""
    dx, dy = (np.abs(axis[:, None] - axis).astype(int) for axis in (ds.x.values, ds.y.values))
    if f"rho_x{label}" in values:
        near = values[f"rho_x{label}"] ** dx * values[f"rho_y{label}"] ** dy
    else:
        near = np.exp(-np.hypot(dx, dy) / values["range"])
    return values[f"partial_sill{label}"] * near + values[f"nugget{label}"] * np.eye(len(dx))


def dense(sigma, x, z, variance, y):
    """û = GZᵀPy, its errors' covariance G − GZᵀPZG, and P."""
    inverse = np.linalg.inv(sigma)
    p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    errors = variance * np.eye(z.shape[1]) - variance**2 * z.T @ p @ z
    return variance * z.T @ p @ y, errors, p


def one_term(ds, values, y=None):
    z, x = pd.get_dummies(ds.gen.values).to_numpy(float), np.vander(ds.a.values, 2)
    sigma = ground(ds, values) + values["variance[gen]"] * z @ z.T
    return sigma, *dense(sigma, x, z, values["variance[gen]"], ds.z.values if y is None else y)


def check(ds, effects, errors, variance):
    own = errors.diagonal()
    differences = (own[:, None] + own - 2 * errors)[np.triu_indices(len(own), 1)]
    assert ds.blup_estimate.values == pytest.approx(effects, abs=1e-6)
    assert ds.blup_stderr.values == pytest.approx(own**0.5, abs=1e-6)
    assert ds.blup_heritability == pytest.approx(1 - differences.mean() / (2 * variance), abs=1e-6)
    assert (ds.blup_lower < ds.blup_estimate - 1.959 * ds.blup_stderr).all()


@pytest.mark.parametrize("options", [AR1, {"covariance": "ar1"}, {}, {"neighbors": 47}], ids=str)
def test_blups_are_those_of_the_dense_formula(trial, options):
    ds = trial.spatlm.fit(FORMULA, **options).spatlm.blups("gen")
    values = ds.fit_estimate.to_series()
    _, effects, errors, _ = one_term(ds, values)
    check(ds, effects, errors, values["variance[gen]"])
    overall = values["Intercept"] + values["a"] * ds.a.values.mean()
    assert ds.blup_mean.values == pytest.approx(overall + effects)
    assert ds.blup_rank.values.tolist() == stats.rankdata(-effects).tolist()


@pytest.mark.parametrize("options", [{}, {"neighbors": 47}], ids=str)
def test_intervals_match_finite_differences_of_the_dense_formula(trial, options):
    ds = trial.spatlm.fit(FORMULA, **AR1, **options).spatlm.blups(level=0.9)
    values = ds.fit_estimate.to_series()[2:]
    _, effects, errors, p = one_term(ds, values)
    slopes = []
    for name in values.index[ds.fit_stderr.notnull().values[2:]]:
        up, down = (one_term(ds, values + h * (values.index == name)) for h in (1e-5, -1e-5))
        slopes.append([(a - b) / 2e-5 for a, b in zip(up, down, strict=True)])
    sigmas, shifts, moves, _ = map(np.array, zip(*slopes, strict=True))
    inverse = np.linalg.inv(np.einsum("jab,kba->jk", p @ sigmas, p @ sigmas) / 2)
    moves, own = np.einsum("jaa->ja", moves), errors.diagonal()
    df = 2 * own**2 / np.einsum("ja,jk,ka->a", moves, inverse, moves)
    widened = own + 2 * np.einsum("ja,jk,ka->a", shifts, inverse, shifts)
    half = stats.t.ppf(0.95, df) * widened**0.5
    assert ds.blup_upper.values == pytest.approx(effects + half, abs=1e-4)
    assert ds.blup_lower.values == pytest.approx(effects - half, abs=1e-4)


def test_known_variances_give_normal_intervals(trial):
    held = {"nugget": 0.4, "partial_sill": 1, "rho_x": 0.7, "rho_y": 0.5, "variance[gen]": 1}
    ds = trial.spatlm.fit(FORMULA, **AR1, fixed=held).spatlm.blups()
    assert (ds.blup_upper - ds.blup_estimate).values == pytest.approx(
        1.959964 * ds.blup_stderr.values
    )


@pytest.mark.parametrize("shared", [None, "county"])
def test_an_interaction_on_separate_grounds(counties, shared):
    formula = "z ~ county + (1 | gen) + (1 | gen:county)"
    fit = counties.spatlm.fit(formula, **AR1, within="county", shared=shared)
    values, county = fit.fit_estimate.to_series().fillna(0), fit.county.values
    marks = {"gen": fit.gen.values, "gen:county": fit.gen.values + ":" + county}
    marks = {term: pd.get_dummies(each).astype(float) for term, each in marks.items()}
    sigma = sum(values[f"variance[{term}]"] * z.values @ z.values.T for term, z in marks.items())
    for name in ("C1", "C2"):
        own = np.outer(county == name, county == name)
        sigma += own * ground(fit, values, "" if shared else f"[{name}]")
    x = pd.get_dummies(county).to_numpy(float)
    for term, spelled in [("gen", "(1|gen)"), ("gen:county", "county : gen")]:
        ds, variance = fit.spatlm.blups(spelled), values[f"variance[{term}]"]
        check(ds, *dense(sigma, x, marks[term].values, variance, fit.z.values)[:2], variance)
        assert ds.blup_level.values.tolist() == list(marks[term])
        assert ("blups.interaction" in stored(ds, "blups")) == (":" in term)
    with refused("blups.which_term"):
        fit.spatlm.blups()
    with refused("term.means_of_random", term="gen:county"):
        fit.spatlm.means("gen:county")


@pytest.mark.parametrize("mixing", [{"mixing": "site"}, {}], ids=str)
def test_heavy_tails_give_the_fits_own_effects(trial, found, mixing):
    wild = trial.assign(z=trial.z + 12.0 * (trial.site == trial.site[20]))
    ds = wild.spatlm.fit(FORMULA, covariance="ar1", family="t", df=4, **mixing).spatlm.blups()
    assert ds.blup_estimate.values == pytest.approx(ds.fit_effect.values)
    assert ds.blup_stderr.values == pytest.approx(ds.fit_effect_stderr.values)
    if mixing:
        assert abs(ds.blup_estimate - found.blup_estimate).max() < 1
        assert (ds.blup_upper > ds.blup_estimate + 1.959 * ds.blup_stderr).all()


@pytest.mark.parametrize(
    ("left", "options", "back"),
    [
        ("log(z)", {}, np.exp),
        ("I(1 / z)", {}, np.reciprocal),
        ("z", {"boxcox": 0.5}, lambda mean: (1 + mean / 2) ** 2),
    ],
)
def test_ranks_and_responses_are_in_own_units(trial, found, left, options, back):
    ds = trial.spatlm.fit(f"{left} ~ a + (1 | gen)", **AR1, **options).spatlm.blups()
    assert ds.blup_response.values == pytest.approx(back(ds.blup_mean.values))
    assert ds.blup_response.values == pytest.approx(found.blup_mean.values, rel=0.06)
    assert ds.blup_rank.values.tolist() == stats.rankdata(-ds.blup_response).tolist()
    assert (ds.blup_response_lower < ds.blup_response).all()
    assert (ds.blup_response < ds.blup_response_upper).all()


def test_no_variance_gives_no_ranking(trial):
    level = trial.z.to_series().groupby(trial.gen.values).transform("mean").to_numpy()
    fit = trial.assign(z=trial.z - level).spatlm.fit("z ~ (1 | gen)", **AR1)
    with warned("blups.no_variance", term="gen"):
        ds = fit.spatlm.blups()
    assert ds.blup_heritability == 0
    assert not ds.blup_estimate.any()
    assert (ds.blup_rank == 1).all()
    assert ds.blup_lower.isnull().all()
    assert "blups.no_ranking" in {n.code for own in findings(ds).topics.values() for n in own}
    plt.close(ds.spatlm.plot.blups().figure)


@pytest.mark.parametrize(
    ("formula", "term", "code"),
    [
        ("z ~ side", None, "blups.no_terms"),
        ("z ~ side", "gen", "blups.unknown_term"),
        ("z ~ C(side) + (1 | gen)", "side", "blups.fixed_factor"),
        ("z ~ C(side) + (1 | gen)", "C(side)", "blups.fixed_factor"),
        (FORMULA, "a", "blups.fixed_number"),
        (FORMULA, "gen:side", "blups.unknown_term"),
        (FORMULA, 3, "blups.unknown_term"),
    ],
)
def test_a_wrong_term_is_refused(trial, formula, term, code):
    with refused(code):
        trial.spatlm.fit(formula, fixed={"partial_sill": 0}).spatlm.blups(term)


def test_the_table_the_export_and_the_archive_agree(found, tmp_path):
    table = found.spatlm.table("blups")
    assert table["rank"].tolist() == list(range(1, 17))
    written = pd.read_csv(found.spatlm.export(tmp_path / "blups.csv", "blups"), index_col="gen")
    assert written.index.tolist() == table.index.tolist()
    assert written[table.columns].to_numpy() == pytest.approx(table.to_numpy())
    assert written["heritability"].to_numpy() == pytest.approx(found.blup_heritability.item())
    opened = geoxr.open_campaign(found.spatlm.export(tmp_path / "all.nc"))
    opened.spatlm.validate()
    assert opened.spatlm.table("blups").equals(table)
    said = {each.code: each for own in findings(found).topics.values() for each in own}
    assert said["blups.ranking"].figures["best"] == table.index[0]


@pytest.mark.parametrize(("count", "names"), [(25, 25), (150, 45)])
def test_the_plot_is_ranked_and_names_what_can_be_read(count, names):
    ds = geoxr.campaign(plots(varieties=count, columns=15, rows=20))
    ds = ds.spatlm.fit(FORMULA, fixed={"partial_sill": 0}).spatlm.blups()
    dots = ds.spatlm.plot.blups()
    labels = [each.get_text() for each in dots.axes.get_yticklabels()]
    plt.close(dots.figure)
    assert dots.get_offsets()[:, 0].tolist() == sorted(ds.blup_response.values, reverse=True)
    assert (len(labels), labels[0]) == (names, ds.blup_rank.idxmin().item())


@pytest.mark.parametrize("shared", [None, "year"])
def test_each_season_has_its_own_levels(trial, shared, tmp_path):
    z = np.array([trial.z.values, np.where(trial.gen == "G003", np.nan, trial.z + plots(1).a)])
    seasons = trial.assign(z=xr.DataArray(z, {"year": [1, 2]}, ("year", "site")))
    ds = seasons.spatlm.fit(FORMULA, **AR1, shared=shared).spatlm.blups()
    ds.spatlm.validate()
    first = ds.sel(year=1)
    values = first.fit_estimate.to_series()
    check(first, *one_term(first, values)[1:3], values["variance[gen]"])
    assert ds.blup_estimate.sel(year=2, blup_level="G003").isnull()
    written = pd.read_csv(ds.spatlm.export(tmp_path / "blups.csv", "blups"))
    assert written.groupby("year")["rank"].apply(list).to_dict() == {
        1: list(range(1, 17)),
        2: list(range(1, 16)),
    }
    assert sections(ds)


def test_an_analysis_exports_them(trial, tmp_path):
    skip = "select intervals variogram lr_test cross_validate influence bootstrap predict zones"
    options = {"skip": [*skip.split(), "report"], "export": True, **AR1}
    ds = geoxr.analyze(trial, FORMULA, tmp_path / "out", blups=True, **options)
    assert pd.read_csv(tmp_path / "out" / "blups.csv").gen[0] == ds.blup_rank.idxmin()
    with refused("blups.unknown_term"):
        geoxr.analyze(trial, FORMULA, blups="variety")
