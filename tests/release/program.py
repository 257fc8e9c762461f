"""A program that uses every public call, argument and command option of the first release.

`figures.json` holds what it gives at commit 6909a99. To write that again, put a checkout of that
commit on PYTHONPATH and run this file. It imports nothing but geoxr's public names.

Each part yields named results. Those in `outline` keep their names, dimensions and labels but not
their figures, which a later release may correct.
"""

import contextlib
import inspect
import json
import shlex
import tempfile
import warnings
from importlib.metadata import entry_points
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import geoxr

FIGURES = Path(__file__).with_name("figures.json")
# Labels may be added to these dimensions.
GROWING = {"score"}
RING = np.array([[0, 0], [500, 0], [500, 400], [250, 500], [0, 400]]) + np.array([240e3, 7236e3])


def plots():
    """A table of 48 plots, made without a random generator, whose stream numpy may change."""
    k = np.arange(48)
    x, y, a, noise = (np.modf((k + 1.0) ** 2 * np.sqrt(p))[0] for p in (2, 3, 5, 7))
    z = 10 + 2 * a + np.sin(7 * x) + np.cos(6 * y + 2 * x) + 1.6 * noise
    columns = {"plot": [f"p{n}" for n in k], "u": 240e3 + 500 * x, "v": 7236e3 + 500 * y}
    return pd.DataFrame(columns | {"a": a, "g": np.array(["n", "s", "t"])[k % 3], "z": z}).round(3)


def field():
    return geoxr.campaign(plots(), x="u", y="v", crs="EPSG:31982", site="plot")


def figures(values):
    """Text in full. Of many numbers, a few, and the count and mean size of all."""
    values = np.asarray(values).ravel()
    if values.dtype.kind not in "fiub":
        return [str(each) for each in values]
    values = values.astype(float)
    if len(values) > 8:
        known = values[np.isfinite(values)]
        picks = known[np.linspace(0, len(known) - 1, 6).astype(int)] if len(known) else []
        values = [len(values), len(known), np.abs(known).sum() / max(len(known), 1), *picks]
    return [float(f"{each:.9g}") if np.isfinite(each) else None for each in values]


def held(ds, *steps, pinned=lambda name: True):
    """The dimensions, labels and figures of these steps' variables, or of all."""
    found = {}
    for name, each in ds.variables.items():
        if steps and each.attrs.get("geoxr_step") not in steps:
            continue
        found[name] = {"dims": " ".join(each.dims)}
        if GROWING & set(each.dims):
            found[name] |= {str(k): figures(v) for k, v in ds[name].to_series().items()}
            if not pinned(name):
                found[name] = dict.fromkeys(found[name], "") | {"dims": " ".join(each.dims)}
        elif name != "crs" and (name in ds.coords or pinned(name)):
            found[name]["values"] = figures(each)
    return found


def outline(ds, *steps):
    return held(ds, *steps, pinned=lambda name: False)


def columns(frame):
    return {str(name): figures(frame[name]) for name in frame} | {"index": figures(frame.index)}


def signatures():
    ds = field()
    owners = {"geoxr": geoxr, "datasets": geoxr.datasets, "spatlm": ds.spatlm}
    for prefix, owner in (owners | {"plot": ds.spatlm.plot}).items():
        for name in getattr(owner, "__all__", dir(owner)):
            if not name.startswith("_") and inspect.isroutine(call := getattr(owner, name)):
                found = {}
                for place, each in enumerate(inspect.signature(call).parameters.values()):
                    found[each.name] = {"default": repr(each.default)}
                    if each.kind is each.POSITIONAL_OR_KEYWORD:
                        found[each.name]["place"] = str(place)
                yield f"{prefix}.{name}", found
    kinds = (geoxr.GeoxrError, geoxr.GeoxrWarning, type(geoxr.__version__))
    yield "kinds", [{base.__name__: "" for base in kind.__mro__} for kind in kinds]


def write_inputs():
    import geopandas

    table = plots()
    text = table.assign(a=table.a.mask(table.index == 3, -99), g=table.g.replace("s", "várzea"))
    text.to_csv("field.csv", sep=";", decimal=",", encoding="cp850", index=False)
    with pd.ExcelWriter("field.xlsx") as book:
        table[:9].to_excel(book, sheet_name="old", index=False)
        table.to_excel(book, sheet_name="new", index=False)
    points = geopandas.points_from_xy(table.u, table.v, crs="EPSG:31982")
    layer = geopandas.GeoDataFrame(table.drop(columns=["u", "v"]), geometry=points)
    layer[:9].to_file("field.gpkg", layer="old")
    layer.to_file("field.gpkg", layer="new")
    pd.DataFrame(RING, columns=["x", "y"]).to_csv("ring.csv", index=False)
    places = table[:5].assign(u=table.u + 7).rename(columns={"u": "x", "v": "y"})
    places[["x", "y", "a"]].to_csv("places.csv", index=False)
    return layer


def reading():
    layer, named = write_inputs(), {"x": "u", "y": "v", "crs": "EPSG:31982", "site": "plot"}
    text = {"na_values": -99, "decimal": ",", "separator": ";", "encoding": "cp850"}
    yield "table", held(field())
    yield "mapping", held(geoxr.campaign({"x": [0, 9, 4], "y": [0, 1, 8], "z": [1.5, 2, 3]}))
    yield "degrees", held(geoxr.campaign(layer[:6].to_crs(4326)))
    yield "dataset", held(geoxr.campaign(field().isel(site=slice(6))))
    yield "text", held(geoxr.open_campaign("field.csv", **named, **text))
    yield "engine", held(xr.open_dataset("field.csv", engine="geoxr", **named, **text))
    yield "sheet", held(geoxr.open_campaign("field.xlsx", sheet="old", **named))
    yield "layer", held(geoxr.open_campaign("field.gpkg", layer="old"))
    for name in ("wheat", "oxford", "meuse"):
        ds = geoxr.datasets.load(name)
        yield name, held(ds.isel(site=slice(None, None, 9))) | {"formula": ds.attrs["formula"]}
    yield "grid", held(geoxr.datasets.load_grid("meuse"))
    yield "boundary", figures(geoxr.datasets.load_boundary("meuse").area)


def exploring():
    ds = field()
    yield "describe", held(ds.spatlm.describe(), "describe")
    yield "variogram", held(ds.spatlm.variogram("z"), "variogram")
    options = {"estimator": "cressie", "directions": [0, 90], "tolerance": 45, "max_sites": None}
    robust = ds.spatlm.variogram("log(z)", bins=4, cutoff=300, permutations=9, seed=2, **options)
    yield "directions", held(robust, "variogram")
    residual = ds.spatlm.fit("z ~ a").spatlm.variogram(bins=[0, 90, 200], permutations=0)
    yield "residuals", held(residual, "variogram")


def fitting():
    ds, site = field(), {"mixing": "site", "family": "t"}
    models = {
        "default": {},
        "exponential": {"covariance": "exponential", "information": "observed"},
        "gaussian": {"covariance": "gaussian"},
        "spherical": {"covariance": "spherical"},
        "reml": {"kappa": 1.5, "method": "reml"},
        "t": {"family": "t", "df": 5},
        "em": {"family": "t", "eta": 0.25, "algorithm": "em", "kappa": 1.5},
        "slash": {"family": "slash", "eta": 0.25},
        "fixed": {"fixed": {"nugget": 0.2, "range": 150}},
        "exclude": {"exclude": ["p3", "p7"], "neighbors": None},
        "mask": {"exclude": ds.a > 0.9},
        "vecchia": {"neighbors": 10},
    }
    for name, options in models.items():
        yield name, held(ds.spatlm.fit("z ~ a", **options), "fit")
    yield "site", outline(ds.spatlm.fit("z ~ a", **site, df=8), "fit")
    yield "site shape", outline(ds.spatlm.fit("z ~ a", **site), "fit")
    yield "held nugget", outline(ds.spatlm.fit("z ~ a", kappa=2.5, fixed={"nugget": 0}), "fit")
    fit = ds.spatlm.fit("log(z) ~ poly(a, 2) + g")
    yield "terms", held(fit.spatlm.lr_test(), "fit", "lr_test")
    other = fit.spatlm.refit(kappa=1.5, exclude=["p1"])
    yield "refit", held(other, "fit")
    yield "compare", columns(fit.spatlm.compare(other))
    yield "meuse", held(geoxr.datasets.load("meuse").spatlm.fit(), "fit")
    yield "select", held(ds.spatlm.select("z ~ a"), "select", "fit")
    for criterion in ("loglik", "aic", "bic", "crv", "trace", "rmse", "trimmed_rmse"):
        chosen = ds.spatlm.select("z ~ a", criterion=criterion, kappa=[0.5, 2.5])
        yield f"select by {criterion}", figures(chosen.select_rank)
    lists = {"covariance": ["matern", "spherical"], "family": ["gaussian", "t"], "df": [4, 9]}
    yield "select lists", held(ds.spatlm.select("z ~ a", **lists), "select")
    lists = {"family": ["t"], "eta": [0.1], "mixing": ["field", "site"], "fixed": [{"range": 90}]}
    yield "select mixing", outline(ds.spatlm.select("z ~ a", **lists), "select")


def checking():
    fit = field().spatlm.fit("z ~ a", kappa=1.5)
    yield "cross_validate", held(fit.spatlm.cross_validate(), "cross_validate")
    near = fit.spatlm.refit(neighbors=10).spatlm.cross_validate().spatlm.predict(spacing=100)
    yield "vecchia", outline(near, "cross_validate", "predict")
    local = fit.spatlm.influence()
    yield "influence", held(local, "influence")
    yield "flagged", figures(local.spatlm.flagged())
    yield "flagged by", figures(local.spatlm.flagged("bi", scheme="additive", objective="q"))
    yield "influence at", held(fit.spatlm.influence(RING[3], scheme="scaled"), "influence")
    yield "deletion", held(fit.spatlm.deletion(), "deletion")
    yield "bootstrap", held(fit.spatlm.bootstrap(6, seed=1), "bootstrap")
    options = {"level": 0.8, "discard": False, "keep_samples": True, "compute": False, "chunks": 2}
    lazy = fit.spatlm.bootstrap(4, resampling="parametric", seed=2, **options)
    yield "lazy", held(lazy.compute(), "bootstrap") | {"lazy": str(bool(lazy.boot_loglik.chunks))}


def mapping():
    write_inputs()
    fit, flat = field().spatlm.fit("z ~ a", kappa=1.5), field().spatlm.fit("z ~ 1")
    own = fit.spatlm.predict(spacing=25, boundary=RING)
    yield "interpolated", held(own, "predict", pinned=lambda name: not name.endswith("_sd"))
    yield "points", held(fit.spatlm.predict("places.csv"), "predict")
    yield "default grid", held(flat.spatlm.predict(), "predict")
    other = flat.spatlm.predict(spacing=25, boundary="ring.csv")
    yield "boundary", held(other, "predict")
    yield "zones", held(other.spatlm.zones(), "zones")
    yield "quantiles", held(other.spatlm.zones(3, method="quantile", min_area=0.5), "zones")
    yield "limits", held(other.spatlm.zones([11, 12, 13]), "zones")
    yield "compare_maps", held(geoxr.compare_maps(own, other))
    yield "arrays", held(geoxr.compare_maps(own.pred_mean, other.pred_mean, 3, method="quantile"))
    meuse = geoxr.datasets.load("meuse").spatlm.fit()
    yield "grid", held(meuse.spatlm.predict(at=geoxr.datasets.load_grid("meuse")), "predict")


def analysed():
    ds = field().spatlm.describe().spatlm.select("z ~ x", kappa=[0.5, 1.5]).spatlm.lr_test()
    ds = ds.spatlm.variogram(permutations=9).spatlm.cross_validate().spatlm.influence()
    ds = ds.spatlm.deletion().spatlm.bootstrap(6, seed=1)
    return ds.spatlm.predict(spacing=50).spatlm.zones(3)


def exported(path):
    import geopandas
    import rasterio

    if path.suffix in (".tif", ".tiff"):
        with rasterio.open(path) as raster:
            place = {"bounds": figures(raster.bounds), "crs": str(raster.crs.to_epsg())}
            return place | {f"band {n}": figures(raster.read(n)) for n in (1, 2)}
    if path.suffix == ".csv":
        return columns(pd.read_csv(path))
    if path.suffix == ".nc":
        return outline(geoxr.open_campaign(path))
    zones = geopandas.read_file(path)
    place = {"bounds": figures(zones.total_bounds), "crs": str(zones.crs.to_epsg())}
    return place | columns(zones.drop(columns="geometry"))


def showing():
    ds = analysed()
    yield "validate", repr(ds.spatlm.validate())
    yield "summary", str(isinstance(ds.spatlm.summary(), str))
    yield "table", columns(ds.spatlm.table())
    names = "describe correlation variogram select lr_test cross_validate influence deletion"
    for name in (*names.split(), "bootstrap", "predict", "zones", "sites"):
        frame = ds.spatlm.table(name)
        if name == "cross_validate":
            yield "table of scores", {str(k): figures(row) for k, row in frame.iterrows()}
        else:
            yield f"table of {name}", columns(frame)
    for suffix in ("tif", "tiff", "gpkg", "shp", "geojson", "json", "csv", "nc"):
        yield suffix, exported(ds.spatlm.export(f"out.{suffix}"))
    fit = field().spatlm.fit("z ~ 1")
    yield "report", fit.spatlm.report("out.html").name

    def kind(drawn):
        many = isinstance(drawn, list | tuple | np.ndarray)
        return [kind(each) for each in np.ravel(drawn)[:1]] if many else type(drawn).__name__

    which = {"scheme": "scaled", "objective": "q"}
    calls = {
        "boxplot": {"variable": "a"},
        "postplot": {"variable": "a"},
        **{name: {} for name in ("variogram", "qq", "cross_validation", "weights")},
        "influence": {"measure": "bi", **which},
        "influence_map": {"measure": "bi", **which},
        "bootstrap": {"parameter": "nugget_share"},
        "map": {"variable": "pred_sd", "sites": True, "cmap": "magma"},
        "zones": {"sites": True},
        "compare": {
            "other": ds,
            "variable": "pred_sd",
            "titles": ("A", "B"),
            "sites": True,
            "vmax": 2,
        },
    }
    for name, options in calls.items():
        figure, ax = plt.subplots(ncols=2 if name == "compare" else 1)
        yield f"plot.{name}", kind(getattr(ds.spatlm.plot, name)(ax=ax, **options))
        plt.close(figure)
    yield "own figure", kind(ds.spatlm.plot.map())
    plt.close()


def run(words):
    from click.testing import CliRunner

    (script,) = entry_points(group="console_scripts", name="geoxr")
    result = CliRunner().invoke(script.load(), shlex.split(words), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def commands():
    from distributed import LocalCluster

    def results(words, out):
        run(f"{words} --out {out}")
        return xr.load_dataset(f"{out}/results.nc")

    write_inputs()
    yield "version", str(geoxr.__version__ in run("--version"))
    yield "help", [str("--help" in run(f"{c} --help")) for c in ("analyze", "demo", "export")]
    named = "--x u --y v --crs EPSG:31982 --site plot"
    checks = "variogram,lr_test,cross_validate,influence,report"
    ds = results(
        f"analyze field.csv {named} --na-values -99 --na-values ND --decimal , --separator ';' "
        "--encoding cp850 --formula 'z ~ a' --covariance matern --kappa 1.5 --family t --eta 0.2 "
        "--exclude p1,p2 --neighbors exact --replicates 4 --seed 3 --no-discard --deletion "
        "--at places.csv --skip report",
        "text",
    )
    yield "text", held(ds)
    ds = results(
        f"analyze field.xlsx --sheet new {named} --formula 'z ~ 1' --covariance exponential "
        "--method reml --spacing 50 --boundary ring.csv --classes 3 --min-area 0.6 "
        f"--skip describe,bootstrap,{checks}",
        "sheet",
    )
    yield "sheet", held(ds, "fit", "predict", "zones")
    yield "files", {path.name: "" for path in Path("sheet").iterdir()}
    run("report sheet/results.nc --out page.html")
    run("export sheet/results.nc zones.gpkg")
    yield "report", str(Path("page.html").exists())
    yield "export", exported(Path("zones.gpkg"))
    layer, bare = "analyze field.gpkg --layer new --formula 'z ~ 1'", f"predict,bootstrap,{checks}"
    yield "robust", outline(results(f"{layer} --robust --df 8 --kappa 1 --skip {bare}", "a"), "fit")
    ds = results(f"{layer} --criterion bic --neighbors 10 --skip {bare}", "b")
    yield "selected", {name: ds[name].dims[-1] for name in ("select_score", "fit_estimate")}
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with LocalCluster(n_workers=1, dashboard_address=None, **settings) as cluster:
        ds = results(
            f"demo oxford --scheduler {cluster.scheduler_address} --replicates 2 --discard "
            f"--skip select,predict,{checks}",
            "demo",
        )
    yield "demo", held(ds, "fit", "bootstrap")


PARTS = [signatures, reading, exploring, fitting, checking, mapping, showing, commands]


def outcome(part):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return dict(part())


def write_figures(parts, path):
    lines = (
        f"{json.dumps(f'{part.__name__}: {name}')}: {json.dumps(result, separators=(',', ':'))}"
        for part in parts
        for name, result in outcome(part).items()
    )
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", geoxr.GeoxrWarning)
    write_figures(PARTS, FIGURES)
