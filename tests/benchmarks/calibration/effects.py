"""How often a test at the 5% level finds a treatment's effect where there is none."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import geoxr
from tests.benchmarks.calibration.coverage import ROBUST
from tests.benchmarks.calibration.tables import shares, show
from tests.benchmarks.common import SHARED

EXTERNAL = SHARED / "data" / "external"
ASSIGNMENTS = 200


def simulated(ds, formula, df=None, **options):
    """Yields like the trial's own, with the covariance of its fit and no effect of any term."""
    fit = ds.spatlm.fit(formula, **options)
    truth, points = fit.fit_estimate.to_series().fillna(1), np.column_stack([ds.x, ds.y])
    shared = truth["partial_sill"] * np.exp(-cdist(points, points) / truth["range"])
    if "variance[rep:block]" in truth:
        block = pd.factorize(ds.rep.values + ds.block.values)[0]
        shared += truth["variance[rep:block]"] * (block[:, None] == block)

    def draw(generator):
        spread = df / generator.chisquare(df, len(points)) if df else np.ones(len(points))
        lower = np.linalg.cholesky(shared + truth["nugget"] * np.diag(spread))
        return ds.assign({"yield": ("site", lower @ generator.normal(size=len(points)))})

    return draw


def dummy_treatments(ds, generator):
    """Twenty-five treatments, once in each of the twenty rows."""
    plots = pd.DataFrame({"row": ds.y.values, "order": generator.random(ds.sizes["site"])})
    return ds.assign(t=("site", plots.groupby("row").order.rank().map("T{:.0f}".format).values))


def sham_strips(ds, generator):
    """Two treatments, each on three strips of every replicate."""
    strips = pd.Series(ds.rep.values + ds.nf.values)
    names = np.sort(strips.unique()).reshape(3, 6)
    sham = generator.permuted(np.tile(list("pppqqq"), (3, 1)), axis=1)
    return ds.assign(t=("site", strips.map(dict(zip(names.flat, sham.flat, strict=True))).values))


def by_reml(seed, draw, formula, options):
    """A Gaussian fit's tests are the same after REML as after ML, and that saves a search."""
    options = options if "mixing" in options else options | {"method": "reml"}
    tested = draw(np.random.default_rng(seed)).spatlm.fit(formula, **options).spatlm.anova()
    pairs = tested.spatlm.means(tested.anova_term.values[0]).means_pvalue
    return {"`anova`": tested.anova_pvalue[0] < 0.05, "`means`, any pair": (pairs < 0.05).any()}


def by_ml(seed, draw, formula, options):
    fit = draw(np.random.default_rng(seed)).spatlm.fit(formula, **options)
    return {"`lr_test`": fit.spatlm.lr_test().lr_pvalue[0] < 0.05}


def cases():
    wheat, formula = geoxr.datasets.load("wheat"), "yield ~ variety"
    yield "Wheat", simulated(wheat, formula), formula, {}
    yield "Wheat, site-wise t", simulated(wheat, formula, df=4), formula, ROBUST
    if not EXTERNAL.is_dir():
        return
    oats = geoxr.open_campaign(EXTERNAL / "john_alpha.csv", x="col", y="row")
    yield "Oats", simulated(oats, "yield ~ gen"), "yield ~ gen", {}
    heavy = simulated(oats, "yield ~ gen", df=4)
    yield "Oats, site-wise t", heavy, "yield ~ gen", {"family": "t", "mixing": "site"}
    formula = "yield ~ gen + rep + (1 | rep:block)"
    draw = simulated(oats, formula, fixed={"partial_sill": 0})
    yield "Oats, with blocks", draw, formula, {}
    yield "Oats, with blocks alone", draw, formula, {"fixed": {"partial_sill": 0}}
    uniform = geoxr.open_campaign(EXTERNAL / "mercer.csv", x="col", y="row")
    yield "Uniformity trial", partial(dummy_treatments, uniform), "grain ~ t", {}


def strip_cases():
    maize = geoxr.open_campaign(EXTERNAL / "lasrosas.txt")
    for year in (1999, 2001):
        draw = partial(sham_strips, maize.isel(site=maize.year.values == year))
        for formula in ("yield ~ t", "yield ~ t + (1 | rep:nf)"):
            yield f"{year}, `{formula}`".replace("|", r"\|"), draw, formula, {"neighbors": 30}


def rows(chosen, fields):
    for name, draw, formula, options in chosen:
        given = {"draw": draw, "formula": formula, "options": options}
        yield name, pd.concat(shares(partial(test, **given), fields) for test in (by_reml, by_ml))


def main(fields=1000):
    show("Layout", rows(cases(), fields))
    if EXTERNAL.is_dir():
        show("Sham strips", rows(strip_cases(), min(fields, ASSIGNMENTS)))
