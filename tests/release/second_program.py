"""A program that uses every public call, argument and command option that the second release added.

`second_figures.json` holds what it gives at commit aa44ad5, which also wrote the archives of format
version 2. To write the figures again, put a checkout of that commit first on PYTHONPATH, and this
one after it, and run this file. It writes an archive only if that is missing.

Its parts yield named results, as those of `program.py` do.
"""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import geoxr
from tests.release import program
from tests.release.program import RING, columns, field, figures, plots, run, signatures

FIGURES = Path(__file__).with_name("second_figures.json")
REFERENCE = Path(__file__).parents[1] / "reference"
NAMED = {"x": "u", "y": "v", "crs": "EPSG:31982", "site": "plot"}
HALVES = {
    "west": shapely.box(240e3, 7236e3, 240.25e3, 7236.5e3),
    "east": shapely.box(240.25e3, 7236e3, 240.5e3, 7236.5e3),
}


def held(ds, *steps, drawn=()):
    """As in the first program, but for wording and for the figures of what is `drawn` at random."""
    loose = ("_record", "_failure", *drawn)
    return program.held(ds, *steps, pinned=lambda name: not any(part in name for part in loose))


def long_table():
    table = plots()
    later = table.assign(year=2024, z=(table.z + np.cos(9 * table.a + table.u / 70)).round(3))
    return pd.concat([table.assign(year=2023), later[:-2]], ignore_index=True)


def seasons():
    return geoxr.campaign(long_table(), **NAMED, by="year")


def trial():
    blocks = np.arange(48) // 8
    table = plots().assign(block=[f"b{k}" for k in blocks], z=plots().z + 0.9 * np.sin(2 * blocks))
    return geoxr.campaign(table, **NAMED)


def write_inputs():
    import geopandas
    import rasterio

    table = plots()
    table.to_csv("field.csv", index=False)
    table[["u", "v", "z"]].to_csv("bare.csv", index=False, header=False)
    long_table().to_csv("years.csv", index=False)
    table[["plot", "u", "v"]].to_csv("gps.csv", index=False)
    lab = long_table()[["plot", "year", "z"]].rename(columns={"z": "P (ppm)"})
    lab[::-1].to_csv("lab.csv", index=False)
    x, y = (each.ravel() for each in np.mgrid[0:500:20, 0:500:20])
    log = {"x": 240e3 + x, "y": 7236e3 + y, "ec": np.round(20 + np.sin(x / 90) + y / 200, 3)}
    pd.DataFrame(log).to_csv("log.csv", index=False)
    heights = 600 + np.add.outer(np.sin(np.arange(26) / 4), np.cos(np.arange(26) / 3) * 2.5)
    place = {"crs": "EPSG:31982", "transform": rasterio.Affine(20, 0, 239990, 0, -20, 7236510)}
    with rasterio.open("dem.tif", "w", "GTiff", 26, 26, 1, dtype="float64", **place) as raster:
        raster.write(heights, 1)
    halves = {"soil": list(HALVES), "geometry": list(HALVES.values())}
    geopandas.GeoDataFrame(halves, crs="EPSG:31982").to_file("soils.gpkg")


def joining():
    write_inputs()
    gps = geoxr.open_campaign("gps.csv", **NAMED)
    yield "by", held(seasons())
    yield "by in a file", held(geoxr.open_campaign("years.csv", **NAMED, by="year"))
    yield "names", held(geoxr.open_campaign("bare.csv", names=["x", "y", "z"]))
    yield "table", held(gps.spatlm.join("lab.csv", on="plot", by="year"))
    yield "frame", held(gps.spatlm.join(plots()[["plot", "a", "g"]], columns={"a": "clay"}))
    yield "points", held(gps.spatlm.join("log.csv", radius=30, crs="EPSG:31982"))
    yield "raster", held(gps.spatlm.join("dem.tif"))
    yield "raster near", held(gps.spatlm.join("dem.tif", radius=40))
    usual = geoxr.campaign(plots().rename(columns={"u": "x", "v": "y"}), crs="EPSG:31982")
    yield "polygons", held(usual.spatlm.join("soils.gpkg", columns=["soil"]))
    cook = geoxr.datasets.load("cook")
    yield "cook", held(cook.isel(site=slice(None, None, 40), year=[0, 1]))
    yield "cook's boundary", figures(geoxr.datasets.load_boundary("cook").area)


def widening():
    ds = field()
    models = {
        "anisotropy": {"anisotropy": "estimate", "kappa": 1.5},
        "held anisotropy": {"anisotropy": (30, 0.5)},
        "held angle": {"anisotropy": "estimate", "fixed": {"anisotropy_angle": 30}},
        "boxcox": {"boxcox": "estimate", "fixed": {"range": 100}},
        "power": {"boxcox": 0.5, "method": "reml"},
    }
    for name, options in models.items():
        yield name, held(ds.spatlm.fit("z ~ a", **options), "fit")
    meuse = geoxr.datasets.load("meuse").isel(site=slice(70))
    yield "kappa", held(meuse.spatlm.fit("log(zinc) ~ 1", kappa="estimate"), "fit")
    yield "random", held(trial().spatlm.fit("z ~ a + (1 | block)", method="reml"), "fit")
    lists = {"anisotropy": [None, (30, 0.5)], "boxcox": [None, 0], "kappa": 1.5}
    yield "select", held(ds.spatlm.select("z ~ a", **lists), "select")
    yield "auto", held(ds.spatlm.select("z ~ a", kappa=[1.5], anisotropy="auto"), "fit")


def testing():
    fit = trial().spatlm.fit("z ~ a + g", kappa=1.5)
    yield "anova", held(fit.spatlm.anova(), "anova")
    yield "means", held(fit.spatlm.means("g"), "means")
    for adjust in ("holm", "none"):
        yield adjust, held(fit.spatlm.means("g", level=0.8, adjust=adjust), "means")
    fit = field().assign(block=("site", np.arange(48) // 8)).spatlm.fit("z ~ a", kappa=1.5)
    yield "intervals", held(fit.spatlm.intervals(0.8), "intervals")
    for name, value in {"covariates": "mapped", "groups": "block", "buffer": 60}.items():
        yield name, held(fit.spatlm.cross_validate(**{name: value}), "cross_validate")
    local = fit.spatlm.influence(simulations=19, seed=1)
    yield "influence", held(local, "influence", drawn=["pvalue"])
    yield "flagged", type(local.spatlm.flagged(level=0.1)).__name__
    yield "hold", held(fit.spatlm.bootstrap(4, seed=1, hold="range"), "bootstrap")


def deciding():
    write_inputs()
    fit = field().spatlm.join("dem.tif").spatlm.fit("log(z) ~ dem + g", kappa=1.5)
    ds = fit.spatlm.predict(spacing=50, covariates=["dem.tif", {"g": "s"}], level=0.9)
    yield "predict", held(ds, "predict")
    yield "interpolated", held(fit.spatlm.predict(spacing=100, covariates={"g": "n"}), "predict")
    ds = ds.spatlm.zones(3, variable="pred_response_mean").spatlm.exceedance([11, 12.5])
    yield "zones", held(ds, "zones", "exceedance")
    yield "average", held(ds.spatlm.average(), "average")
    yield "of zones", held(ds.spatlm.average("zones", level=0.8), "average")
    yield "of a mapping", held(ds.spatlm.average(HALVES), "average")
    yield "of a list", held(ds.spatlm.average(list(HALVES.values())), "average")
    yield "of a file", held(ds.spatlm.average("soils.gpkg"), "average")
    yield "drawn", held(ds.spatlm.simulate(2, seed=1), "simulate", drawn=["sim_value"])
    lazy = ds.spatlm.simulate(2, seed=1, parameters="held", noise=False, compute=False)
    yield "held", held(lazy.compute(), "simulate") | {"lazy": str(bool(lazy.sim_value.chunks))}


def labelling():
    fit = seasons().spatlm.describe().spatlm.fit("z ~ a", kappa=1.5, exclude={2024: ["p1"]})
    ds = fit.spatlm.cross_validate().spatlm.influence().spatlm.predict(spacing=100)
    ds = ds.spatlm.zones(2, method="kmeans")
    yield "seasons", held(ds)
    yield "one season", held(ds.sel(year=2024).spatlm.anova(), "fit", "anova")
    yield "flagged", {str(year): sites for year, sites in ds.spatlm.flagged().items()}
    yield "table", columns(ds.spatlm.table().reset_index())
    yield "compare", columns(fit.spatlm.compare(shared := fit.spatlm.refit(shared="year")))
    yield "shared", held(shared.spatlm.anova(), "fit", "anova")
    yield "responses", held(field().spatlm.fit("cbind(z, log(z)) ~ a", kappa=1.5), "fit")
    yield "variograms", held(field().spatlm.variogram("cbind(z, a)", bins=4), "variogram")
    for suffix in ("tif", "gpkg", "csv"):
        yield suffix, exported(ds.spatlm.export(f"out.{suffix}"))


def exported(path):
    import rasterio

    if path.suffix != ".tif":
        return program.exported(path)
    with rasterio.open(path) as raster:
        return {f"band {n}": figures(raster.read(n)) for n in raster.indexes}


def showing():
    # Results that are read from an archive keep their figures, whatever a later release corrects.
    ds = geoxr.open_campaign(REFERENCE / "archive_v2_wider.nc")
    yield "variables", held(ds)
    for name in ("anova", "means", "intervals", "exceedance", "average", "simulate"):
        yield f"table of {name}", columns(ds.spatlm.table(name))
    chosen = {
        "own.tif": "pred_response_mean",
        "several.tif": ["zones", "exceedance", "simulate"],
        "places.csv": ["predict", "exceedance"],
        "areas.gpkg": "average",
        "areas.csv": "average",
    }
    for name, results in chosen.items():
        yield name, exported(ds.spatlm.export(name, results))
    calls = {
        "means": {},
        "effects": {},
        "average": {},
        "exceedance": {"threshold": 12, "sites": True, "cmap": "magma"},
        "realizations": {"count": 2, "sites": True, "vmax": 15},
    }
    for name, options in calls.items():
        figure, ax = plt.subplots(ncols=options.get("count", 1))
        drawn = getattr(ds.spatlm.plot, name)(ax=ax, **options)
        yield f"plot.{name}", type(drawn[0] if isinstance(drawn, list) else drawn).__name__
        plt.close(figure)


def commands():
    steps = "describe select anova means intervals variogram lr_test cross_validate influence"
    steps = f"{steps} bootstrap predict zones exceedance average simulate report".split()

    def results(words, out, wanted=""):
        run(f"{words} --out {out} --skip {','.join(s for s in steps if s not in wanted.split())}")
        return xr.load_dataset(f"{out}/results.nc")

    write_inputs()
    for command in ("inspect", "analyze", "demo", "report", "export"):
        flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)", run(f"{command} --help"), re.MULTILINE)
        yield f"flags of {command}", dict.fromkeys(flags, "")
    named = "--x u --y v --crs EPSG:31982 --site plot"
    joins = "--join lab.csv --on plot --by year --join log.csv::radius=30::crs=31982"
    yield "inspect", str("48 sites" in run(f"inspect gps.csv {named} {joins}"))
    ds = results(
        f"analyze gps.csv {named} {joins} --formula 'P ~ 1' --shared year --spacing 100 "
        "--zoning kmeans --classes 2 -v",
        "years",
        "predict zones",
    )
    yield "years", held(ds)
    ds = results(
        f"analyze field.csv {named} --join dem.tif --covariate dem.tif --formula 'z ~ dem + g' "
        "--kappa 1.5 --anisotropy 30,0.5 --boxcox -0.5 --means g --hold g=s --spacing 100 "
        "--threshold 11 --threshold 12 --average soils.gpkg --realizations 2 --seed 1 "
        "--cv-groups plot --cv-buffer 40 --zoning quantile --classes 2 --export --verbose",
        "all",
        "means cross_validate predict zones exceedance average simulate",
    )
    yield "decisions", held(ds, drawn=["sim_value"])
    yield "files", {path.name: "" for path in Path("all").iterdir()}
    for name in ("map.tif", "uncertainty.tif", "exceedance.tif", "zones.gpkg", "averages.gpkg"):
        yield name, exported(Path("all", name))
    run("export all/results.nc own.tif --results pred_response_mean --results exceedance")
    yield "export", exported(Path("own.tif"))
    bare = "analyze bare.csv --names x,y,z --formula 'z ~ 1'"
    ds = results(f"{bare} --anisotropy --covariance gaussian", "a")
    yield "anisotropy", figures(ds.parameter)
    yield "boxcox", figures(results(f"{bare} --anisotropy none --boxcox", "b").parameter)
    yield "kappa", figures(results(f"{bare} --kappa estimate", "c").parameter)
    yield "cook", held(results("demo cook --covariance exponential", "d"), "fit")


PARTS = [signatures, joining, widening, testing, deciding, labelling, showing, commands]


def shared_archive():
    """Two responses in three seasons, of which one cannot be fitted."""
    table = long_table()
    table = pd.concat([table, table[:2].assign(year=2025)])
    table = table.assign(z=table.z * np.where(table.year == 2024, 2, 1))
    ds = geoxr.campaign(table, **NAMED, by="year").spatlm.describe()
    ds = ds.spatlm.fit("cbind(z, log(z)) ~ a + g", kappa=1.5, shared="year")
    ds = ds.spatlm.anova().spatlm.means("g").spatlm.intervals().spatlm.variogram(permutations=9)
    ds = ds.spatlm.cross_validate().spatlm.predict(spacing=100, covariates={"g": "s"})
    ds = ds.spatlm.zones(2, method="kmeans").spatlm.exceedance(12).spatlm.average("zones")
    return ds.spatlm.simulate(2, seed=1)


def wider_archive():
    """Every step, after a fit with all the wider options."""
    wider = {"anisotropy": "estimate", "kappa": "estimate", "boxcox": [0.5, "estimate"]}
    ds = trial().spatlm.describe().spatlm.select("z ~ a + g + (1 | block)", **wider)
    ds = ds.spatlm.anova().spatlm.means("g").spatlm.intervals().spatlm.variogram(permutations=9)
    ds = ds.spatlm.lr_test().spatlm.cross_validate(groups="block").spatlm.deletion()
    ds = ds.spatlm.influence(simulations=19, seed=1).spatlm.bootstrap(4, seed=1)
    ds = ds.spatlm.predict(spacing=100, boundary=RING, covariates={"g": "s"})
    ds = ds.spatlm.zones([20, 30]).spatlm.exceedance([11, 12]).spatlm.average(HALVES)
    return ds.spatlm.simulate(2, seed=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", geoxr.GeoxrWarning)
    for kind, make in {"shared": shared_archive, "wider": wider_archive}.items():
        if not (archive := REFERENCE / f"archive_v2_{kind}.nc").exists():
            make().spatlm.export(archive)
    program.write_figures(PARTS, FIGURES)
