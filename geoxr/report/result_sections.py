"""What the summary and the report say of influence, uncertainty and the map."""

import pandas as pd
import xarray as xr

from geoxr.report.frames import table, with_replicates
from geoxr.report.model_sections import MOST_ROWS, site_table
from geoxr.results import record
from geoxr.results.units import length_unit
from geoxr.steps.bootstrap import discard_warnings
from geoxr.steps.influence import flagged
from geoxr.text import Section, Table, amount, counted, decimals, joined, percent, span, unit


def influence(ds: xr.Dataset) -> Section:
    sites, section = flagged(ds), Section("Local influence")
    if not sites:
        section.findings = ["No site stands out as influential."]
        return section
    which = f"samples to re-check are {joined(sites)}, most influential first"
    if len(sites) == 1:
        which = f"sample to re-check is {sites[0]}"
    elif len(sites) > 5:
        which = (
            f"samples to re-check first are {joined(sites[:5])}, the most influential of "
            f"{len(sites):,} flagged sites"
        )
    section.findings = [f"The {which}. Influential does not mean wrong."]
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
    return section


def deletion(ds: xr.Dataset) -> Section:
    rows = table(ds, "deletion").iloc[:, :2].dropna().nlargest(MOST_ROWS // 2, "displacement")
    return Section(
        "Deletion",
        [f"Deleting site {site} moves the fit the most." for site in rows.index[:1]],
        [site_table(ds, "The sites whose deletion moves the fit the most", rows)],
    )


def bootstrap(ds: xr.Dataset) -> Section:
    options = record.require(ds, "bootstrap")["options"]
    ds = with_replicates(ds)
    rows, kinds = table(ds, "bootstrap"), ds["resampling"].to_numpy().tolist()
    level, section = f"{100 * options['level']:g}%", Section("Bootstrap")
    estimates = [
        *ds["fit_estimate"].to_numpy(),
        ds["fit_practical_range"].item(),
        ds["fit_nugget_share"].item(),
    ]
    intervals = pd.DataFrame({"estimate": estimates}, rows.loc[kinds[0]].index)
    for kind in kinds:
        intervals[[f"{kind} from", f"{kind} to"]] = rows.loc[kind, ["lower", "upper"]]
    if ds["boot_kept"].any():
        section.tables = [Table.of(f"{level} percentile intervals", intervals)]
    for kind, discarded in zip(kinds, ds["boot_discarded"].to_numpy().tolist(), strict=True):
        caption = (
            f"{kind.capitalize()} replicates: {options['replicates']:,}, of which "
            f"{discarded:,} discarded"
        )
        summary = rows.loc[kind].drop(columns=["lower", "upper"]).dropna(how="all")
        if len(summary):
            section.tables.append(Table.of(caption, summary, {"skewness": decimals(2)}))
        else:
            section.notes.append(f"{caption}.")
    reach, low, high = intervals.iloc[-2, :3]
    # A pure nugget has no range, whatever some of its replicates have.
    if low < high and reach > 0:
        section.findings = [
            f"By the {kinds[0]} bootstrap, a {level} interval for the practical range is "
            f"{span(low, high, length_unit(ds))}."
        ]
    section.notes.append(f"The seed is {options['seed']}.")
    if flat := int((ds["boot_estimate"].sel(parameter="partial_sill") == 0).sum()):
        section.notes.append(f"Pure nuggets, which have no range: {counted(flat, 'replicate')}.")
    section.warnings = discard_warnings(kinds, ds["boot_kept"].to_numpy())
    return section


def predict(ds: xr.Dataset) -> Section:
    mean, spacing = ds["pred_mean"], record.require(ds, "predict")["options"]["spacing"]
    places = counted(mean.count(), "point" if "location" in mean.dims else "cell")
    if spacing:
        places += f" of side {amount(f'{spacing:g}', length_unit(ds))}"
    values, sd = (
        span(array.min(), array.max(), mean.attrs.get("units")) for array in (mean, ds["pred_sd"])
    )
    finding = (
        f"Over {places}, the {mean.attrs.get('long_name', 'prediction')} is {values}, with a "
        f"standard deviation of {sd}."
    )
    return Section("Kriging", [finding])


def zones(ds: xr.Dataset) -> Section:
    rows, units = table(ds, "zones").rename_axis(index="class"), ds["zone_area"].attrs.get("units")
    largest = rows.loc[rows["area"].idxmax()]
    limits = span(largest["lower"], largest["upper"], ds["zone_upper"].attrs.get("units"))
    share = percent(largest["percent"] / 100)
    finding = f"Of {len(rows)} zones, the largest ({limits}) covers {share} of the map."
    rows = rows.rename(columns={"area": f"area ({unit(units) or 'coordinate units²'})"})
    findings = [finding] if len(rows) > 1 else ["The whole map is one zone."]
    return Section(
        "Zones", findings, [Table.of("Classes and their areas", rows, {"percent": decimals(1)})]
    )
