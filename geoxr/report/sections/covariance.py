"""What the fit's section says of the covariance, for any sum of terms."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import ANGLE, PASS_RANGE, RATIO
from geoxr.core.model.terms.along import Along
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.notices import Notice
from geoxr.notices.names import parameter
from geoxr.report.parts import Table, as_cell
from geoxr.results import record
from geoxr.results.ratios import Kind, kind_of
from geoxr.results.sample import formula_of
from geoxr.results.state import State, covariance_of, stored_options
from geoxr.results.units import Quantity, length_unit
from geoxr.text import decimals

_COMPASS = ("north", "northeast", "east", "southeast")


def covariance_findings(ds: xr.Dataset) -> Iterator[Notice]:
    covariance, options, stored = covariance_of(ds), stored_options(ds), record.require(ds, "fit")
    response, known = Quantity(**stored["response"]), 0.0
    kind, evident = kind_of(options), bool(stored.get("dependent"))
    if options.grounds and kind:
        yield notices.finding("ratios.own_grounds", count=len(options.grounds), name=options.within)
    elif options.grounds:
        spreads = [(own.nugget + own.partial_sill) ** 0.5 for own in covariance.grounds]
        shares = np.nan_to_num([own.nugget_share for own in covariance.grounds], nan=1.0)
        yield notices.finding(
            "dependence.own_grounds",
            count=len(spreads),
            name=options.within,
            spreads=(min(spreads), max(spreads), response.units),
            shares=(shares.min(), shares.max(), None),
        )
    else:
        if kind:
            yield from _dependence_of_counts(ds, covariance, kind, evident=evident)
        else:
            yield from _dependence(ds, covariance, evident=evident)
        if options.within:
            count = len(State.of(ds).sample.field.rows.by_ground)
            yield notices.finding("dependence.shared_grounds", count=count, name=options.within)
    if stored.get("directed") and covariance.partial_sill and covariance[RATIO] < 1:
        angle, longest = covariance[ANGLE], covariance.practical_range
        yield notices.finding(
            "estimates.anisotropy",
            direction=notices.phrase("estimates.direction", toward=_COMPASS[round(angle / 45) % 4]),
            angle=round(angle) % 180,
            # A local grid need not point north.
            true_north=stated_crs(ds) is not None,
            longest=_length(ds, longest),
            shortest=_length(ds, longest * covariance[RATIO]),
        )
    if options.error_sd:
        known = float(State.of(ds).sample.field.rows.column("known").mean())
        mean = known, response.squared
        yield notices.finding("dependence.known_error", name=options.error_sd, variance=mean)
    if covariance.pass_variance:
        spread = covariance.pass_variance**0.5, response.units
        ranges = [own[PASS_RANGE] for own in covariance.grounds if own.pass_variance]
        reach = float(np.median(ranges)) * Along.correlation.practical
        if reach > 3 * State.of(ds).sample.field.extent.largest:
            yield notices.finding("along.offsets", spread=spread)
        else:
            yield notices.finding("along.errors", spread=spread, range=_length(ds, reach))
    total = covariance.nugget + covariance.partial_sill + known + covariance.level_variances.sum()
    total += covariance.pass_variance
    terms = formula_of(ds, stored["options"]["formula"]).random
    for term, variance in zip(terms, covariance.level_variances, strict=True):
        share, spread = variance / (total or 1.0), (variance**0.5, response.units)
        code = "estimates.levels_differ" if share > 1e-5 else "estimates.levels_alike"
        if kind and share > 1e-5:
            factor = math.exp(variance**0.5)
            yield notices.finding("ratios.by_level", kind=kind, term=term.label, factor=factor)
        else:
            yield notices.finding(code, term=term.label, spread=spread, share=share)


def ground_tables(ds: xr.Dataset) -> Iterator[Table]:
    """A row for each ground that has its own parameters."""
    options, covariance = stored_options(ds), covariance_of(ds)
    if not options.grounds:
        return
    reach = notices.phrase("overview.practical_range", units=length_unit(ds))
    share = notices.phrase("overview.nugget_share")
    local = {each.plain for each in covariance.parameters}
    rows = [
        {
            as_cell(parameter(each.name)): value
            for each, value in own.by_parameter.items()
            if each in local
        }
        | {reach: own.practical_range, share: 100 * own.nugget_share}
        for own in covariance.grounds
    ]
    table = pd.DataFrame(rows, pd.Index(options.grounds, name=options.within))
    if options.counts:
        del table[share]
    caption = notices.phrase("dependence.by_ground", name=options.within)
    yield Table.of(
        caption, table.dropna(axis=1, how="all"), {share: decimals(0)}, given=[options.within]
    )


def _dependence(ds: xr.Dataset, covariance: Covariance, *, evident: bool) -> Iterator[Notice]:
    share = covariance.nugget_share
    if not covariance.partial_sill:
        yield notices.finding("estimates.pure_nugget")
    elif not covariance.structures:
        x, y = _between_plots(covariance)
        yield notices.finding("dependence.plots", x=x, y=y, share=share, evident=evident)
    else:
        yield notices.finding(
            "estimates.dependence",
            range=_length(ds, covariance.practical_range),
            share=share,
            # The classes of Cambardella and others (1994).
            strength="strong" if share <= 0.25 else "moderate" if share <= 0.75 else "weak",
            evident=evident,
        )
    if len(active := [each for each in covariance.structures if each.sill]) > 1:
        total = covariance.nugget + covariance.partial_sill
        lengths = (_length(ds, each.range * each.correlation.practical) for each in active)
        yield notices.finding(
            "dependence.structures",
            ranges=[notices.phrase("dependence.length", length=each) for each in lengths],
            shares=[notices.phrase("dependence.percent", share=s.sill / total) for s in active],
        )


def _dependence_of_counts(
    ds: xr.Dataset, covariance: Covariance, kind: Kind, *, evident: bool
) -> Iterator[Notice]:
    """A count has noise of its own, so the signal is given by its size and not as a share."""
    if not covariance.partial_sill:
        yield notices.finding("ratios.no_signal")
        return
    if covariance.structures:
        yield notices.finding("ratios.range", range=_length(ds, covariance.practical_range))
    else:
        x, y = _between_plots(covariance)
        yield notices.finding("ratios.plots", x=x, y=y)
    if evident:
        factor = math.exp(covariance.partial_sill**0.5)
        yield notices.finding("ratios.by_place", kind=kind, factor=factor)
    else:
        yield notices.finding("ratios.little_sign")


def _between_plots(covariance: Covariance) -> Iterator[float]:
    """The signal's correlation between neighbouring plots, along x and along y."""
    for axis in (0, 1):
        shared = (covariance[s.sill] * covariance[s.reaches[axis]] for s in covariance.sum.signals)
        yield sum(shared) / covariance.partial_sill


def _length(ds: xr.Dataset, length: float) -> tuple[float, Notice | str]:
    return length, length_unit(ds) or notices.phrase("estimates.coordinate_units")
