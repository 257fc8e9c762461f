"""Published field surveys and a farm, for examples and tests. README.md here gives their credit."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from geoxr.arguments import choice, refusing_unknown
from geoxr.errors import refusal
from geoxr.intake.campaign import campaign
from geoxr.io.open import open_campaign

__all__ = ["load", "load_boundary", "load_grid", "load_rules"]

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class _Survey:
    title: str
    formula: str
    credit: str
    columns: dict[str, tuple[str, str | None]]
    crs: str | None = None
    license: str = "GPL (>= 2)"


_SURVEYS = {
    "wheat": _Survey(
        title="Wheat variety trial",
        formula="yield ~ x + y",
        credit="Pinheiro and Bates (2000), Mixed-Effects Models in S and S-PLUS; Wheat2 in the R "
        "package nlme",
        columns={
            "block": ("block", None),
            "variety": ("variety", None),
            "yield": ("wheat yield", None),
        },
    ),
    "oxford": _Survey(
        title="Oxford soil survey",
        formula="P ~ OM + pH + clay",
        credit="P. A. Burrough, 1967; Burrough and McDonnell (1998); oxford in the R package gstat",
        columns={
            "x": ("x", "m"),
            "y": ("y", "m"),
            "elevation": ("elevation", "m"),
            "soil_class": ("soil class", None),
            "depth": ("soil depth", "cm"),
            "clay": ("clay", "%"),
            "Mg": ("magnesium", "ppm"),
            "OM": ("organic matter", "%"),
            "CEC": ("cation exchange capacity", "meq/100 g"),
            "pH": ("pH", None),
            "P": ("phosphorus", "ppm"),
            "K": ("potassium", "ppm"),
        },
    ),
    "meuse": _Survey(
        title="Topsoil metals on the Meuse flood plain",
        formula="log(zinc) ~ sqrt(dist)",
        credit="Rikken and Van Rijn (1993); meuse in the R package sp",
        columns={
            **{metal: (metal, "mg/kg") for metal in ("cadmium", "copper", "lead", "zinc")},
            "elev": ("elevation above the river bed", "m"),
            "dist": ("normalized distance to the river", None),
            "om": ("organic matter", "%"),
            "ffreq": ("flooding frequency class", None),
            "soil": ("soil type", None),
        },
        crs="EPSG:28992",
    ),
    "cook": _Survey(
        title="Cook East, R. J. Cook Agronomy Farm",
        formula="yield ~ pH + carbon",
        credit="USDA Agricultural Research Service, R. J. Cook Agronomy Farm, Pullman, Washington",
        columns={
            "crop": ("crop code", None),
            "yield": ("dry grain yield", "g/m2"),
            "pH": ("topsoil pH in 1998", None),
            "carbon": ("topsoil organic carbon in 1998", "%"),
            "nitrogen": ("topsoil nitrogen in 1998", "%"),
            "density": ("topsoil bulk density in 1998", "g/cm3"),
        },
        license="CC0 1.0",
    ),
    "harvest": _Survey(
        title="Maize harvest of the Basswood field, 2012",
        formula="clean_yield ~ 1",
        credit="dos Santos and Miguez; Basswood in the R package pacu",
        columns={},
        license="GPL (>= 3)",
    ),
}


@refusing_unknown
def load(name: str) -> xr.Dataset:
    """A shipped campaign, with a `formula` attribute to try.

    ``"cook"`` is joined from a farm's files: the harvests are on ``(year, site)``, and the topsoil
    of 1998, which was sampled at half of the sites, is on `site`. ``"harvest"`` is a yield
    monitor's raw log, whose formula needs ``ds.spatlm.clean()`` first.

    Parameters
    ----------
    name
        ``"wheat"``, ``"oxford"``, ``"meuse"``, ``"cook"`` or ``"harvest"``.

    Examples
    --------
    >>> ds = load("meuse")
    >>> ds.sizes["site"], ds.attrs["formula"]
    (155, 'log(zinc) ~ sqrt(dist)')
    """
    if name not in _SURVEYS:
        raise refusal("dataset.unknown", name=name, names=list(_SURVEYS))
    survey = _SURVEYS[name]
    own = {"cook": _cook, "harvest": _basswood}.get(name)
    ds = own() if own else campaign(_read(name), crs=survey.crs)
    return _described(survey, ds).assign_attrs(formula=survey.formula)


@refusing_unknown
def load_grid(name: str) -> xr.Dataset:
    """A shipped campaign's covariates on a grid.

    Parameters
    ----------
    name
        ``"meuse"``, whose grid has 40 m cells, and NaN outside the flood plain.

    Examples
    --------
    >>> dict(load_grid("meuse").sizes)
    {'y': 104, 'x': 78}
    """
    if name != "meuse":
        raise refusal("dataset.no_grid", name=name)
    cells = _described(_SURVEYS[name], campaign(_read("meuse_grid"), crs=_SURVEYS[name].crs))
    grid = cells.drop_vars("site").set_index(site=["y", "x"]).unstack("site").sortby(["y", "x"])
    for axis in "xy":
        grid[axis].attrs = cells[axis].attrs
    return grid


@refusing_unknown
def load_boundary(name: str) -> Any:
    """A shipped campaign's outline, as a shapely polygon in its x and y.

    Parameters
    ----------
    name
        ``"meuse"``, ``"cook"`` or ``"harvest"``.

    Examples
    --------
    >>> load_boundary("meuse").area
    4964800.0
    """
    import shapely

    from geoxr.io.places.boundary import read_boundary

    if name == "meuse":
        return shapely.Polygon(_read("meuse_boundary").to_numpy())
    if name == "harvest":
        return read_boundary(_FOLDER / "basswood" / "boundary.geojson", _basswood())
    if name != "cook":
        raise refusal("dataset.no_boundary", name=name)
    return read_boundary(_FOLDER / "cook" / "boundary.geojson", _cook_points())


def _basswood() -> xr.Dataset:
    return open_campaign(_FOLDER / "basswood" / "log.txt").drop_encoding()


@refusing_unknown
def load_rules(name: str) -> dict[str, Any]:
    """Rules for `prescribe`. They are examples to adapt, and not recommendations.

    Parameters
    ----------
    name
        ``"base_saturation"`` for lime, ``"two_way_table"`` for lime by pH and carbon, or
        ``"harvest_removal"`` for the phosphorus that a harvest took.

    Examples
    --------
    >>> load_rules("base_saturation")["lime"]["rate"]
    'where(V < 60, (70 - V) * CTC / 85, 0)'
    """
    files = {path.stem: path for path in sorted((_FOLDER / "rules").glob("*.toml"))}
    return tomllib.loads(files[choice("name", name, files)].read_text(encoding="utf-8"))


def _cook_points() -> xr.Dataset:
    return open_campaign(_FOLDER / "cook" / "points.geojson", site="point").drop_encoding()


def _cook() -> xr.Dataset:
    from geoxr.io.join.joining import join

    harvest = {"crop": "crop", "yield (g/m2)": "yield"}
    farm = join(_cook_points(), _read("cook/harvest"), on="point", by="year", columns=harvest)
    soil = _read("cook/soil").query("year == 1998 and depth == '0-10 cm'")
    names = {header: header.split()[0] for header in soil.columns.drop(["year", "point", "depth"])}
    # With a row for each site, the half that was not sampled is nothing to warn of.
    sites = pd.DataFrame({"point": farm["site"].to_numpy()})
    return join(farm, sites.merge(soil, how="left"), on="point", columns=names)


def _read(stem: str) -> pd.DataFrame:
    return pd.read_csv(_FOLDER / f"{stem}.csv")


def _described(survey: _Survey, ds: xr.Dataset) -> xr.Dataset:
    for name, (long_name, units) in survey.columns.items():
        if name in ds.variables:
            ds[name].attrs.update({"long_name": long_name} | ({"units": units} if units else {}))
    return ds.assign_attrs(title=survey.title, credit=survey.credit, license=survey.license)
