"""What a summary and a report show of local influence."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.plot import stability
from geoxr.report.overviews import (
    Overview,
    Parts,
    label_table,
)
from geoxr.report.parts import MOST_ROWS, Captioned, Section, columns, site_table, wide
from geoxr.results import record
from geoxr.results.flags import LEVEL, flagged, is_tested
from geoxr.results.state import stored_options
from geoxr.text import pvalue

# A finding names this many sites.
_MOST_NAMED = 5


def frame(ds: xr.Dataset) -> pd.DataFrame:
    values = wide(ds["influence_value"]).T
    return values.rename_axis(index="site")


def section(ds: xr.Dataset) -> Section:
    sites, section = flagged(ds), Section(notices.phrase("validation.influence"))
    if not is_tested(ds):
        section.findings = [_untested(sites)]
        _add_flags(ds, sites, section)
        return section
    named, options = flagged(ds, level=LEVEL), record.require(ds, "influence")["options"]
    approximate = stored_options(ds).mixing == "site"
    test = notices.phrase("validation.test", level=LEVEL, approximate=approximate)
    section.findings = [_tested(named, test)]
    if named:
        rows = columns(ds, "influence_", "excess pvalue").loc[named[: 2 * MOST_ROWS]]
        rows = rows.set_axis([notices.phrase("validation.times_usual"), "p-value"], axis=1)
        section.tables = [
            site_table(ds, notices.phrase("validation.recheck_table"), rows, {"p-value": pvalue})
        ]
    if rest := named[2 * MOST_ROWS :]:
        section.notes.append(notices.note("validation.also_beyond_chance", sites=rest))
    if sites:
        section.notes.append(notices.note("validation.past_cutoffs", count=len(sites), sites=sites))
    count, seed = options["simulations"], options["seed"]
    section.notes.append(notices.note("validation.simulated", count=count, seed=seed))
    return section


def overview(parts: Parts, *, few: bool) -> Overview:
    if few:
        return
    tested = all(is_tested(ds) for _, ds in parts)
    sites = [flagged(ds, level=LEVEL if tested else None) for _, ds in parts]
    count, first = notices.phrase("overview.flagged"), notices.phrase("overview.most_influential")
    rows = [
        {count: len(own), first: notices.phrase("overview.site_list", sites=own[:5]) if own else ""}
        for own in sites
    ]
    caption = notices.phrase("overview.beyond_chance" if tested else "overview.flagged_sites")
    yield label_table(caption, parts, rows)
    counts = pd.Series([site for own in sites for site in own[:5]]).value_counts()
    if tested and len(often := counts[counts > 1].head(5)):
        names = [
            notices.phrase("overview.site_count", site=site, count=n) for site, n in often.items()
        ]
        yield notices.finding("overview.recheck", sites=names)


def _tested(sites: list[Any], test: Notice) -> Notice:
    if not sites:
        return notices.finding("validation.none_to_recheck", test=test)
    code = "validation.recheck_first" if len(sites) > _MOST_NAMED else "validation.recheck"
    return notices.finding(code, sites=sites[:_MOST_NAMED], count=len(sites), test=test)


def _untested(sites: list[Any]) -> Notice:
    if not sites:
        return notices.finding("validation.none_influential")
    many = len(sites) > _MOST_NAMED
    code = "validation.most_influential_first" if many else "validation.most_influential"
    return notices.finding(code, sites=sites[:_MOST_NAMED], count=len(sites))


def _add_flags(ds: xr.Dataset, sites: list[Any], section: Section) -> None:
    if not sites:
        return
    shown = sites if len(sites) <= 4 * MOST_ROWS else sites[: 2 * MOST_ROWS]
    top = ds[["influence_value", "influence_flag"]].sel(site=shown)
    hit = top["influence_flag"].any(["scheme", "objective"]).to_pandas()
    rows = pd.DataFrame(
        {
            "bi": top["influence_value"].sel(measure="bi").max(["scheme", "objective"]).to_series(),
            notices.phrase("validation.flagged_by"): [
                " ".join(hit.index[flags]) for _, flags in hit.items()
            ],
        }
    )
    section.tables = [site_table(ds, notices.phrase("validation.flagged_table"), rows)]
    if rest := sites[len(rows) :]:
        section.notes = [notices.note("validation.also_flagged", sites=rest)]


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    caption = notices.phrase("validation.influence_plot", tested=is_tested(ds))
    yield partial(stability.influence, ds), caption
    caption = notices.phrase("validation.influence_map", tested=is_tested(ds))
    yield partial(stability.influence_map, ds), caption
