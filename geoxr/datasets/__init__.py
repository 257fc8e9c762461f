"""Three published field surveys, for examples and tests. README.md here gives their credit."""

from dataclasses import dataclass
from importlib import resources
from typing import Any

import pandas as pd
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.campaign import campaign
from geoxr.intake.headers import listing

__all__ = ["load", "load_boundary", "load_grid"]


@dataclass(frozen=True)
class _Survey:
    title: str
    formula: str
    credit: str
    columns: dict[str, tuple[str, str | None]]
    crs: str | None = None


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
}


def load(name: str) -> xr.Dataset:
    """The campaign ``"wheat"``, ``"oxford"`` or ``"meuse"``, with a `formula` to try.

    >>> ds = load("meuse")
    >>> ds.sizes["site"], ds.attrs["formula"]
    (155, 'log(zinc) ~ sqrt(dist)')
    """
    if name not in _SURVEYS:
        raise GeoxrError(f"There is no data set {name!r}. Choose from {listing(_SURVEYS)}.")
    ds = _described(_SURVEYS[name], _read(name))
    return ds.assign_attrs(formula=_SURVEYS[name].formula)


def load_grid(name: str) -> xr.Dataset:
    """The covariates of ``"meuse"`` on a 40 m grid, with NaN outside the flood plain.

    >>> dict(load_grid("meuse").sizes)
    {'y': 104, 'x': 78}
    """
    cells = _described(_SURVEYS["meuse"], _read_extra(name, "grid"))
    grid = cells.drop_vars("site").set_index(site=["y", "x"]).unstack("site").sortby(["y", "x"])
    for axis in "xy":
        grid[axis].attrs = cells[axis].attrs
    return grid


def load_boundary(name: str) -> Any:
    """The outline of ``"meuse"``, as a shapely polygon.

    >>> load_boundary("meuse").area
    4964800.0
    """
    import shapely

    return shapely.Polygon(_read_extra(name, "boundary").to_numpy())


def _read(stem: str) -> pd.DataFrame:
    with (resources.files(__name__) / f"{stem}.csv").open("rb") as file:
        return pd.read_csv(file)


def _read_extra(name: str, kind: str) -> pd.DataFrame:
    if name != "meuse":
        raise GeoxrError(f"There is no {kind} for {name!r}. Only 'meuse' has one.")
    return _read(f"{name}_{kind}")


def _described(survey: _Survey, frame: pd.DataFrame) -> xr.Dataset:
    ds = campaign(frame, crs=survey.crs)
    for name, (long_name, units) in survey.columns.items():
        if name in ds.variables:
            ds[name].attrs.update({"long_name": long_name} | ({"units": units} if units else {}))
    return ds.assign_attrs(title=survey.title, credit=survey.credit, license="GPL (>= 2)")
