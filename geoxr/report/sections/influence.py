"""What a summary and a report show of local influence."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from geoxr.plot import stability
from geoxr.report.parts import MOST_ROWS, Captioned, Section, columns, site_table, wide
from geoxr.results import record
from geoxr.results.flags import LEVEL, flagged, is_tested
from geoxr.results.state import stored_options
from geoxr.text import counted, joined, pvalue


def frame(ds: xr.Dataset) -> pd.DataFrame:
    values = wide(ds["influence_value"]).T
    return values.rename_axis(index="site")


def section(ds: xr.Dataset) -> Section:
    sites, section = flagged(ds), Section("Local influence")
    if not is_tested(ds):
        section.findings = [_untested(sites)]
        _add_flags(ds, sites, section)
        return section
    named, options = flagged(ds, level=LEVEL), record.require(ds, "influence")["options"]
    about = ", approximate" * (stored_options(ds).mixing == "site")
    section.findings = [_tested(named, f"than chance explains ({LEVEL:.0%} level{about})")]
    if named:
        rows = columns(ds, "influence_", "excess pvalue").loc[named[: 2 * MOST_ROWS]]
        rows = rows.set_axis(["times the usual", "p-value"], axis=1)
        rows["p-value"] = rows["p-value"].map(pvalue)
        section.tables = [site_table(ds, "Sites to re-check, most influential first", rows)]
        section.tables[0].words[-1] = False
    if rest := named[2 * MOST_ROWS :]:
        section.notes.append(f"Also beyond chance: {joined(rest, 60)}.")
    if sites:
        section.notes.append(
            f"The cutoffs of mean plus two standard deviations flag {counted(len(sites), 'site')}, "
            f"as they flag some in any field: {joined(sites, MOST_ROWS)}."
        )
    section.notes.append(
        f"The test simulated {options['simulations']:,} fields, with the seed {options['seed']}."
    )
    return section


def _tested(sites: list[Any], test: str) -> str:
    if not sites:
        return f"No sample has more influence {test}, so there is none to re-check."
    which = f"samples to re-check are {joined(sites)}: they have"
    if len(sites) == 1:
        which = f"sample to re-check is {sites[0]}: it has"
    elif len(sites) > 5:
        which = f"samples to re-check first are {joined(sites[:5])}, of {len(sites):,} that have"
    return f"The {which} more influence {test}. Influential does not mean wrong."


def _untested(sites: list[Any]) -> str:
    if not sites:
        return "No site stands out as influential."
    which = f"sites are {joined(sites[:5])}" if len(sites) > 1 else f"site is {sites[0]}"
    among = f", of {len(sites):,} flagged" * (len(sites) > 5)
    return (
        f"The most influential {which}{among}. Influential does not mean wrong. Some are flagged "
        "in any field; influence(simulations=999) tells which to re-check."
    )


def _add_flags(ds: xr.Dataset, sites: list[Any], section: Section) -> None:
    if not sites:
        return
    shown = sites if len(sites) <= 4 * MOST_ROWS else sites[: 2 * MOST_ROWS]
    top = ds[["influence_value", "influence_flag"]].sel(site=shown)
    hit = top["influence_flag"].any(["scheme", "objective"]).to_pandas()
    rows = pd.DataFrame(
        {
            "bi": top["influence_value"].sel(measure="bi").max(["scheme", "objective"]).to_series(),
            "flagged by": [" ".join(hit.index[flags]) for _, flags in hit.items()],
        }
    )
    section.tables = [site_table(ds, "Flagged sites, most influential first", rows)]
    if rest := sites[len(rows) :]:
        section.notes = [f"Also flagged: {joined(rest, 60)}."]


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    caption = "Each site's influence. Those above the dashed cutoff are flagged."
    if is_tested(ds):
        caption = "Each site's influence. Some pass the dashed cutoff in any field."
    yield partial(stability.influence, ds), caption
    caption = "Where the flagged sites lie, with the most influential named."
    if is_tested(ds):
        caption = "Where the flagged sites lie. Only those beyond chance are named."
    yield partial(stability.influence_map, ds), caption
