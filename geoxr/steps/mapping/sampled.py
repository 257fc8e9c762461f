"""Covariates at the places to predict, sampled from rasters, dense points and polygons."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import refusal
from geoxr.intake.cells.conversion import conversion
from geoxr.intake.cells.headers import split_units
from geoxr.intake.cells.limits import censoring_of
from geoxr.intake.cells.table import Column, Table, absent, take
from geoxr.intake.columns import measurements, selected_labels
from geoxr.intake.long_table import WhereFound
from geoxr.intake.same_labels import shared_numbers
from geoxr.intake.selection import Renamed
from geoxr.intake.summaries import Summary, summary_of
from geoxr.io.coverage.sampling import sample
from geoxr.io.read_options import Options
from geoxr.io.source import CodedFile, Part, open_source, title_of
from geoxr.notices import Notice


@dataclass
class Sampled:
    """Variables on the places' dimensions, and their sources, by the campaign's names for them."""

    variables: dict[str, xr.Variable] = field(default_factory=dict)
    titles: dict[str, str | Notice] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


def sample_covariates(
    ds: xr.Dataset,
    names: list[str],
    sources: Any,
    targets: xr.Dataset,
    area: Any,
    factors: Collection[str] = (),
) -> Sampled:
    """Those of the campaign's variables `names` that the sources have, at the targets in `area`.

    Each is sampled as `join` sampled it, over the same radius. The first source that has it counts,
    unless that is of another season and a later one is not. `factors` are those of the names that
    the model reads as levels.
    """
    found = Sampled()
    if sources is None:
        return found
    ds = ds.assign({name: _as_factor(ds[name]) for name in factors if name in ds.data_vars})
    dims = ("site",) if "site" in targets.dims else ("y", "x")
    x, y = (each.transpose(*dims).to_numpy() for each in xr.broadcast(targets["x"], targets["y"]))
    inside = in_area(area, x, y)
    rows = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    offers: list[_Offer] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        taken = {offer.name for offer in offers if not offer.seasonal}
        title, wanted = title_of(source), [name for name in names if name not in taken]
        codes = source.na_values if isinstance(source, CodedFile) else None
        options = Options(na_values=codes, keys=[])
        with open_source(source, ds, options) as parts:
            places = x[inside], y[inside]
            new = [offer for part in parts for offer in _from(part, ds, wanted, *places, title)]
            if not new:
                own = [column.name for part in parts for column in part.table.columns]
                raise refusal("map.useless_source", columns=own or None, wanted=wanted or None)
        offers += new
    for name in dict.fromkeys(offer.name for offer in offers):
        best = min(
            (offer for offer in offers if offer.name == name), key=lambda offer: offer.misfit
        )
        values = best.values(found.warnings)
        found.variables[name] = xr.Variable(dims, take(values, rows), best.array.attrs)
        found.titles[name] = best.title
    return found


@dataclass(frozen=True, eq=False)
class _Offer:
    """A source's covariate at the places. `array` keeps a dimension that lacks the fit's label."""

    name: str
    title: str | Notice
    array: xr.DataArray
    seasonal: bool
    others: tuple[Notice, ...]

    @property
    def misfit(self) -> tuple[bool, bool]:
        return self.array.size > self.array.shape[-1], bool(self.others)

    def repeats(self, variable: xr.DataArray) -> bool:
        """Whether one of its layers, taken at the sites, has the variable's values."""
        known = ~absent(variable.to_numpy())
        ours, layers = variable.to_numpy()[known], self.array.to_numpy()[..., known]
        if ours.dtype.kind not in "iuf" or layers.dtype.kind not in "iuf":
            return bool((layers == ours).all(axis=-1).any())
        units = self.array.attrs.get("units"), variable.attrs.get("units")
        factor, shift = conversion(*units) or (1, 0)
        return bool(np.isclose(factor * layers + shift, ours, atol=0).all(axis=-1).any())

    def values(self, warnings: list[Notice]) -> Any:
        """Those of the one season that is left, which adds its doubts to `warnings`."""
        for dim in self.array.dims[:-1]:
            if self.array.sizes[dim] > 1:
                labels = map(str, self.array[dim].to_numpy())
                raise refusal("map.several_seasons", name=self.name, dim=dim, labels=labels)
        values = self.array.to_numpy().ravel()
        if self.others:
            warnings.append(
                notices.warning(
                    "map.other_season", name=self.name, source=self.title, seasons=self.others
                )
            )
        if lost := int(absent(values).sum()):
            warnings.append(
                notices.warning(
                    "map.source_has_gaps",
                    name=self.name,
                    source=self.title,
                    count=lost,
                    total=len(values),
                )
            )
        return values


def in_area(area: Any, x: Floats, y: Floats) -> Flags:
    """Which places lie in the area, or without one, which have coordinates."""
    import shapely

    if area is None:
        return np.asarray(~np.isnan(x + y))
    shapely.prepare(area)
    return np.asarray(shapely.intersects_xy(area, x, y))


def _from(
    part: Part, ds: xr.Dataset, names: list[str], x: Floats, y: Floats, title: str | Notice
) -> Iterator[_Offer]:
    table, claims = part.table, dict[Column, list[str]]()
    for name in dict.fromkeys([*measurements(ds), *names]):
        if column := _column_for(table, ds[name]):
            claims.setdefault(column, []).append(name)
    served = {
        name: column
        for column, rivals in claims.items()
        if set(rivals) & set(names)
        for name in _served(part, ds, column, rivals, title)
        if name in names
    }
    return _offers(part, ds, served, x, y, title)


def _column_for(table: Table, variable: xr.DataArray) -> Column | None:
    header = str(variable.attrs.get("source_name", variable.name))
    known = [variable.name, header, variable.attrs.get("joined_from", header)]
    return next(
        (c for each in (*known, split_units(header)[0]) for c in table.matching(each)), None
    )


def _served(
    part: Part, ds: xr.Dataset, column: Column, rivals: list[str], title: str | Notice
) -> list[str]:
    """Those of the variables whose values the column gives at the sites.

    Several claim a column when each flight's was called "ndvi", or when arithmetic copied a
    variable's attributes. If it gives none of theirs, it serves the first that kept the name.
    """
    if len(rivals) == 1:
        return rivals
    kept = [name for name in rivals if "joined_from" not in ds[name].attrs][:1]
    sites = ds["x"].to_numpy(), ds["y"].to_numpy()
    offers = _offers(part, ds, dict.fromkeys(rivals, column), *sites, title)
    return [offer.name for offer in offers if offer.repeats(ds[offer.name])] or kept


def _offers(
    part: Part,
    ds: xr.Dataset,
    columns: dict[str, Column],
    x: Floats,
    y: Floats,
    title: str | Notice,
) -> Iterator[_Offer]:
    alike: dict[tuple[float | None, Summary | None], dict[str, list[str]]] = {}
    for name, column in columns.items():
        radius = ds[name].attrs.get("radius") if part.table.areas is None else None
        alike.setdefault((radius, _summary(ds[name])), {}).setdefault(column.name, []).append(name)
    # One season's analysis takes that season from a source that has several.
    seasons = WhereFound(selected_labels(ds))
    for (radius, summary), names in alike.items():
        # Plain names, since a campaign's may hold units that are not the source's.
        settled = {"summary": summary.value} if summary else {}
        plain = {key: Renamed(f"covariate{at}", settled) for at, key in enumerate(names)}
        new = sample(part.content, ds, x, y, by=part.by or seasons, columns=plain, radius=radius)
        for key, own in names.items():
            array = new[plain[key].name]
            if censoring_of(new, plain[key].name) is not None:
                raise refusal("detection.at_places", column=key)
            array.attrs.pop("summary", None)
            yield from (_in_season(ds, array, name, title) for name in own)


def _as_factor(variable: xr.DataArray) -> xr.DataArray:
    """Marked as classes if it holds whole numbers, and not a measurement that was cut in levels."""
    values = variable.to_numpy()
    whole = values.dtype.kind in "iuf" and not (values[~absent(values)] % 1).any()
    return variable.assign_attrs(categorical=1) if whole else variable


def _summary(variable: xr.DataArray) -> Summary | None:
    """The summary that `join` took, or else one that the variable shows it needs."""
    if "radius" in variable.attrs and (
        stated := Summary.stated(variable.attrs.get("cell_methods"))
    ):
        return stated
    shown = summary_of(Column(str(variable.name), variable.to_numpy(), variable.attrs))
    return None if shown is Summary.MEAN else shown


def _in_season(ds: xr.Dataset, array: xr.DataArray, name: str, title: str | Notice) -> _Offer:
    dims, others = [dim for dim in array.dims[:-1] if dim in selected_labels(ds)], []
    for dim in dims:
        ours, theirs = shared_numbers(np.atleast_1d(ds[dim].to_numpy()), array[dim].to_numpy())
        if len(at := np.flatnonzero(theirs == ours)) == 1:
            array = array.isel({dim: at[0]})
        else:
            given, own = map(str, array[dim].to_numpy()), str(ds[dim].to_numpy())
            others.append(notices.phrase("map.season_not", dim=dim, theirs=given, ours=own))
    return _Offer(name, title, array, bool(dims), tuple(others))
