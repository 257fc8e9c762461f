"""What is odd about a log that could be cleaned."""

from collections.abc import Iterator

import numpy as np
import scipy

from geoxr import notices
from geoxr.core.harvest.cleaning import Harvest
from geoxr.core.harvest.log import Log
from geoxr.intake.harvest.units import BY_VOLUME, POUND, YIELDS
from geoxr.notices import Notice
from geoxr.steps.cleaning.geometry import Geometry
from geoxr.steps.cleaning.grain import RARE, Grain, common_labels

# Good logs lose a tenth to a third of what was cut.
_MOST_REMOVED = 0.5
# In t/ha. A grain's median yield beyond these is more likely a wrong unit than a harvest.
_LIKELY = (0.15, 30.0)
_FEWEST_PAIRS, _MOST_PAIRS = 50, 20_000


def doubts(geometry: Geometry, grain: Grain, harvest: Harvest) -> Iterator[Notice]:
    """The warnings about a log's clock, machines, fields, units and losses."""
    rows, log, kept = geometry.rows, grain.log, harvest.verdicts.kept
    cutting = harvest.piece >= 0
    if rows.order.ambiguous:
        yield notices.warning("clean.clock_overlaps")
    elif rows.order.reversals:
        yield notices.caution("clean.clock_reversed", count=rows.order.reversals)
    if len(working := np.unique(rows.machine[cutting])) > 1:
        names = [rows.machines[each] for each in working]
        yield notices.warning("clean.machines", names=names, share=_mismatch(geometry, harvest))
    fields = [common_labels(geometry, each, cutting) for each in geometry.found.get("field", [])]
    pieces = int((np.bincount(harvest.piece[cutting]) > RARE * cutting.sum()).sum())
    if fields and len(fields[0]) > 1:
        yield notices.warning("clean.fields", names=fields[0])
    elif pieces > 1:
        yield notices.warning("clean.pieces", count=pieces)
    if (share := 1 - kept.sum() / cutting.sum()) > _MOST_REMOVED:
        yield notices.warning("clean.most_removed", share=share, reason=commonest(harvest))
    if grain.known and grain.units and grain.crop:
        bushel = (grain.crop.pounds or 1) * POUND if grain.units == BY_VOLUME else 1
        median = float(np.median(harvest.yields[kept]))
        tonnes = median * bushel * YIELDS[grain.units].size / YIELDS["t/ha"].size
        if not _LIKELY[0] < tonnes < _LIKELY[1]:
            yield notices.warning("clean.unlikely", median=(median, grain.units))
    yield from _of_delay(log, harvest)


def commonest(harvest: Harvest) -> str:
    """The filter that removed most of the readings that cut."""
    failed = harvest.verdicts.failed
    return max(failed, key=lambda name: np.count_nonzero(failed[name] & (harvest.piece >= 0)))


def _of_delay(log: Log, harvest: Harvest) -> Iterator[Notice]:
    if harvest.delay is None and log.timed:
        yield notices.warning("clean.delay_unknown")
    elif harvest.delay and harvest.delay.gain > 0 and abs(harvest.delay.seconds) > 30:
        yield notices.warning("clean.delay_long", delay=harvest.delay.seconds)


def _mismatch(geometry: Geometry, harvest: Harvest) -> float | None:
    """By what share the machines' yields differ at most, where they cut side by side."""
    log, kept, machine = geometry.log, harvest.verdicts.kept, geometry.rows.machine
    main = np.flatnonzero(kept & (machine == np.bincount(machine[kept]).argmax()))
    others = np.setdiff1d(np.flatnonzero(kept), main)
    others = others[:: max(len(others) // _MOST_PAIRS, 1)]
    tree = scipy.spatial.KDTree(log.fixes[main], balanced_tree=False)
    gaps, near = tree.query(log.fixes[others], distance_upper_bound=1.5 * log.width)
    others, near, shares = others[np.isfinite(gaps)], main[near[np.isfinite(gaps)]], []
    for each in np.unique(machine[others]):
        if (own := machine[others] == each).sum() >= _FEWEST_PAIRS:
            shares.append(
                abs(harvest.yields[others[own]].sum() / harvest.yields[near[own]].sum() - 1)
            )
    return float(max(shares)) if shares else None
