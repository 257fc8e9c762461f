"""What the summary and the report say of influence, uncertainty and the map."""

import pandas as pd
import xarray as xr

from geoxr.model import record
from geoxr.report.model_sections import MOST_ROWS, site_table
from geoxr.report.tables import table
from geoxr.report.text import Section, Table, amount, counted, decimals, joined, number
from geoxr.steps.bootstrap import discard_warnings
from geoxr.steps.influence import flagged


def influence(ds: xr.Dataset) -> Section:
    sites, section = flagged(ds), Section("Local influence")
    if not sites:
        section.findings = ["No site stands out as influential."]
        return section
    section.findings = [
        f"The samples to re-check first are {joined(sites[:5])}, the most influential of "
        f"{counted(len(sites), 'flagged site')}. Influential does not mean wrong."
    ]
    top = ds[["influence_value", "influence_flag"]].sel(site=sites[: 2 * MOST_ROWS])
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
    lazy = [
        name for name in ds.data_vars if str(name).startswith("boot_") and name != "boot_sample"
    ]
    ds = ds.assign(ds[lazy].compute().data_vars)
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
    section.tables = [Table.of(f"{level} percentile intervals", intervals)]
    for kind, discarded in zip(kinds, ds["boot_discarded"].to_numpy().tolist(), strict=True):
        caption = f"{kind.capitalize()} replicates: {options['replicates']:,}, of which {discarded:,} discarded"
        summary = rows.loc[kind].drop(columns=["lower", "upper"]).dropna(how="all")
        section.tables.append(Table.of(caption, summary, {"skewness": decimals(2)}))
    low, high = intervals.iloc[-2, 1:3]
    if low < high:
        units = ds["fit_practical_range"].attrs.get("units")
        section.findings = [
            f"By the {kinds[0]} bootstrap, a {level} interval for the practical range is "
            f"{number(low, 3)} to {amount(high, units)}."
        ]
    section.notes = [f"The seed is {options['seed']}."]
    if flat := int((ds["boot_estimate"].sel(parameter="partial_sill") == 0).sum()):
        section.notes.append(f"Pure nuggets, which have no range: {counted(flat, 'replicate')}.")
    section.warnings = discard_warnings(kinds, ds["boot_kept"].to_numpy())
    return section


def predict(ds: xr.Dataset) -> Section:
    mean, sd = ds["pred_mean"], ds["pred_sd"]
    units, spacing = mean.attrs.get("units"), record.require(ds, "predict")["options"]["spacing"]
    places = counted(mean.count(), "point" if "location" in mean.dims else "cell")
    if spacing:
        places += f" of side {spacing:g} {ds['x'].attrs.get('units', '')}".rstrip()
    return Section(
        "Kriging",
        [
            f"Over {places}, the {mean.attrs.get('long_name')} runs from {number(mean.min().item(), 3)} "
            f"to {amount(mean.max().item(), units)}, with a standard deviation of "
            f"{number(sd.min().item(), 3)} to {amount(sd.max().item(), units)}."
        ],
    )


def zones(ds: xr.Dataset) -> Section:
    rows, units = table(ds, "zones").rename_axis(index="class"), ds["zone_area"].attrs.get("units")
    largest = rows.loc[rows["area"].idxmax()]
    finding = (
        f"Of {len(rows)} zones, the largest ({number(largest['lower'], 3)} to "
        f"{amount(largest['upper'], ds['zone_upper'].attrs.get('units'))}) covers "
        f"{largest['percent']:.0f}% of the map."
    )
    rows = rows.rename(columns={"area": f"area ({units or 'coordinate units²'})"})
    findings = [finding] if len(rows) > 1 else ["The whole map is one zone."]
    return Section(
        "Zones", findings, [Table.of("Classes and their areas", rows, {"percent": decimals(1)})]
    )
