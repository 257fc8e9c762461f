"""What a user should be told about samples that share a place."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.formula.parser import quoted
from geoxr.intake.cells.headers import fold
from geoxr.intake.columns import measurements
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.intake.repeats import groups
from geoxr.notices import Notice
from geoxr.results.sample import Sample

# Below this share of the samples, replicates that no column explains are taken as intended, like
# a laboratory's duplicates or a harvester's stops.
_FEW_SHARED = 0.25
# A column explains the replicates if it parts this share of them.
_PARTED = 0.25
# Replicates' numbers are named only if the samples differ by them at this level.
_SYSTEMATIC = 0.001
_REPLICATE = re.compile(r"(lab|sub)?(rep(s|l\w*|eti\w*)?|dupl?\w*|aliquot\w*|subsample)(no|id)?")
_TRIAL = re.compile(
    r"(trial|ensaio|ensayo|exp(t|eriment[o]?)?|env(ironment)?|ambiente|loc(ation|al|alidad)?|county"
    r"|field|farm|station|nursery)(no|id|name|code)?"
)
_DEPTH = re.compile(r"depth|prof|layer|camada|capa|horizon")


def shared_place_warnings(ds: xr.Dataset, sample: Sample) -> Iterator[Notice]:
    """At most one: of trials that overlap, of depths or dates that are pooled, or of replicates."""
    points = sample.field.points
    place = groups([points[:, 0] + 1j * points[:, 1], sample.field.rows.column("ground")])
    sizes = np.bincount(place)
    shared, count = sizes[place] > 1, int(np.count_nonzero(sizes > 1))
    if not count:
        return
    rows, place = np.flatnonzero(sample.used)[shared], place[shared]
    # A measurement differs between any two samples. A depth or a year has few values.
    most = max(sizes.max(), min(count // 4, 20))
    columns = {name: ds.variables[name].to_numpy() for name in measurements(ds)}
    response = {sample.variables[name] for name in sample.formula.response.columns.values()}
    labels = {
        name: groups([values[rows]])
        for name, values in columns.items()
        if name not in response and groups([values[sample.used]]).max() < most
    }
    if len(rows) >= _FEW_SHARED * len(points) and not stated_crs(ds):
        factors = [f.codes(sample.data, str) for f in sample.design.factors if f.levels]
        treatments = [codes[shared] for codes in (*factors, *sample.field.rows.levels)]
        if trials := _trials(place, labels, treatments if _is_grid(points) else []):
            yield _overlap(_headers(ds, trials), sample, len(rows), count)
            return
    modelled = [labels.pop(name) for name in set(sample.variables.values()) if name in labels]
    pooled = groups([place, *modelled])
    # A random term with each level at one place says that its samples are replicates.
    declared = any(
        groups([codes[shared], place]).max() == groups([codes[shared]]).max() < len(rows) - 1
        for codes in sample.field.rows.levels
    )
    labels = {
        name: codes
        for name, codes in labels.items()
        if not (declared or _REPLICATE.fullmatch(fold(name)))
        or _shifts(sample.field.response[shared], pooled, codes)
    }
    many = np.count_nonzero(np.bincount(pooled)[pooled] > 1) >= _FEW_SHARED * len(points)
    names = _headers(ds, _telling(pooled, labels))
    sharing = notices.phrase(
        "layout.samples_share", count=len(rows), places=count, columns=names or None
    )
    if names:
        terms = " + ".join(f"C({quoted(name)})" for name in names)
        yield notices.warning("layout.samples_pooled", sharing=sharing, columns=names, terms=terms)
    elif many and not declared:
        yield notices.warning("layout.replicates", sharing=sharing)


def _headers(ds: xr.Dataset, names: list[str]) -> list[str]:
    return [str(ds[name].attrs.get("source_name", name)) for name in names]


def _is_grid(points: Floats) -> bool:
    """Whether the places fill half the crossings of their rows and columns, as plots do."""
    rows, columns = (len(np.unique(axis)) for axis in points.T)
    return 2 * len(np.unique(points, axis=0)) >= rows * columns


def _trials(place: Integers, labels: dict[str, Integers], treatments: list[Integers]) -> list[str]:
    """The one or two columns that name trials whose plots are numbered alike, if any do.

    They are known by their names, or because one plot cannot bear two treatments at once.
    """
    deepest = np.bincount(place).max()
    names = [
        name
        for name, codes in labels.items()
        if 0 < codes.max() < 2 * deepest and not _DEPTH.search(fold(name))
    ]
    names.sort(key=lambda name: (not _TRIAL.fullmatch(fold(name)), labels[name].max()))
    for some in itertools.chain(zip(names), itertools.combinations(names[:8], 2)):
        trial = groups(labels[name] for name in some)
        if trial.max() >= 2 * deepest or groups([place, trial]).max() < 0.95 * (len(place) - 1):
            continue
        called = any(_TRIAL.fullmatch(fold(name)) for name in some)
        if called or any(_is_randomized(codes, place, trial) for codes in treatments):
            return list(some)
    return []


def _is_randomized(codes: Integers, place: Integers, trial: Integers) -> bool:
    """Whether levels recur over the places of a trial, and differ at a place as chance has it."""
    codes, places = groups([codes]), len(np.unique(place))
    within = groups([trial, codes])
    if within.max() < 2 * trial.max() + 1 or 1.5 * (codes.max() + 1) > len(codes):
        return False
    sizes, pairs = np.bincount(place), np.bincount(groups([place, codes]))
    alike = (pairs * (pairs - 1)).sum() / (sizes * (sizes - 1)).sum()
    chance = ((np.bincount(codes) / len(codes)) ** 2).sum()
    return bool(places > 3 and 1 - alike > 0.75 * (1 - chance) and chance < 0.6)


def _overlap(columns: list[str], sample: Sample, plots: int, places: int) -> Notice:
    given = sample.grounds.term.columns if sample.grounds else ()
    return notices.warning(
        "layout.trials_overlap",
        sharing=notices.phrase("layout.plots_share", count=plots, places=places, columns=columns),
        columns=columns,
        within=":".join([*given, *columns]),
    )


def _shifts(values: Floats, pooled: Integers, codes: Integers) -> bool:
    """Whether the values of each pooled group differ by these levels, by an F test."""

    def centred(column: Any) -> Floats:
        result: Floats = column - (np.bincount(pooled, column) / np.bincount(pooled))[pooled]
        return result

    y, levels = centred(values), [centred(1.0 * (codes == k)) for k in range(codes.max() + 1)]
    basis = scipy.linalg.orth(np.column_stack(levels))
    df, explained = basis.shape[1], float(((y @ basis) ** 2).sum())
    rest = len(y) - pooled.max() - 1 - df
    if not df or rest < 1 or not explained:
        return False
    ratio = explained / df / (max(y @ y - explained, 1e-12 * explained) / rest)
    return bool(scipy.special.fdtrc(df, rest, ratio) < _SYSTEMATIC)


def _telling(pooled: Integers, labels: dict[str, Any]) -> list[str]:
    """The columns that part the `pooled` groups, the best first."""
    found, least = list[str](), max(_PARTED * (len(pooled) - 1 - pooled.max()), 1)
    while labels.keys() - found:
        parted = {name: groups([pooled, labels[name]]) for name in labels if name not in found}
        best = max(parted, key=lambda name: parted[name].max())
        if parted[best].max() - pooled.max() < least:
            break
        found.append(best)
        pooled = parted[best]
    return found
