"""What the summary and the report say of the data and of the model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.model import record
from geoxr.model.sample import formula_of, variables_of
from geoxr.model.state import stored_options
from geoxr.model.units import length_unit
from geoxr.report.tables import table
from geoxr.report.text import (
    Section,
    Table,
    amount,
    counted,
    decimals,
    joined,
    measured,
    number,
    pvalue,
)

MOST_ROWS = 10
_MOST_CORRELATED = 12


def describe(ds: xr.Dataset) -> Section:
    statistics = table(ds, "describe").astype({"count": int}).rename(columns={"cv": "cv %"})
    formats = {"cv %": decimals(1), "skewness": decimals(2), "kurtosis": decimals(2)}
    section = Section("Data", tables=[Table.of("Descriptive statistics", statistics, formats)])
    if 1 < len(statistics) <= _MOST_CORRELATED:
        formats = dict.fromkeys(statistics.index, decimals(2))
        section.tables.append(Table.of("Correlations", table(ds, "correlation"), formats))
    for name, flags in zip(statistics.index, ds["describe_outlier"].to_numpy(), strict=True):
        if flags.any():
            sites = joined(ds["site"].to_numpy()[flags], 8)
            section.notes.append(
                f"Boxplot outliers in {name}: site{'s' * int(flags.sum() > 1)} {sites}."
            )
    return section


def variogram(ds: xr.Dataset) -> Section:
    options = record.require(ds, "variogram")["options"]
    rows = table(ds, "variogram").query("pairs > 0").droplevel("lag")
    name = str(ds["variogram_gamma"].attrs.get("long_name")).removeprefix("semivariance of ")
    estimator = "Cressie–Hawkins" if options["estimator"] == "cressie" else "Matheron"
    shown = rows.rename(columns={"lower": "envelope from", "upper": "to"}).dropna(axis=1, how="all")
    section = Section(
        "Variogram", tables=[Table.of(f"Semivariance of {name} ({estimator})", shown)]
    )
    first = rows.groupby(level=0).head(2)
    if first["lower"].notna().any():
        section.notes.append(
            "At the shortest distances it lies below the permutation envelope: near sites are alike."
            if (first["gamma"] < first["lower"]).any()
            else "At the shortest distances it is not below the permutation envelope, so it gives "
            "no sign of spatial dependence."
        )
    return section


def fit(ds: xr.Dataset) -> Section:
    options, rows = stored_options(ds), table(ds, "fit")
    covariance = options.covariance_name.replace("matern ", "Matérn κ = ").replace("gau", "Gau")
    errors = options.family_name.replace("gaussian", "Gaussian").replace("=", " = ")
    if options.mixing == "site" and options.df is None and options.eta is None:
        shape = "df" if options.family == "t" else "eta"
        errors += f", {shape} estimated at {number(ds['fit_shape'].item(), 3)}"
    used, total = int(ds["fit_used"].sum()), ds.sizes["site"]
    method = options.method.upper() + " (EM)" * options.model().em
    section = Section("Model")
    section.findings = [
        f"The model {options.formula} was fitted by {method} to "
        f"{f'{used:,} of ' * (used < total)}{total:,} sites (covariance: {covariance}; errors: {errors}).",
        _dependence(ds),
    ]
    if "lr_test" not in record.present(ds) and len(
        slopes := rows["pvalue"].iloc[:-3].drop("Intercept", errors="ignore")
    ):
        section.findings.insert(1, _evidence(slopes, "Wald"))
    rows[""] = np.select(
        [rows["on_bound"], rows.index.isin(options.fixed)], ["on bound", "fixed"], ""
    )
    rows = rows.drop(columns="on_bound").rename(
        columns={"stderr": "std. error", "pvalue": "p-value"}
    )
    section.tables.append(
        Table.of("Estimates", rows.loc[:, rows.ne("").any()], {"p-value": pvalue})
    )
    loglik = str(ds["fit_loglik"].attrs.get("long_name", "log-likelihood")).capitalize()
    scores = (decimals(2)(ds[name].item()) for name in ("fit_loglik", "fit_aic", "fit_bic"))
    section.notes.append("{} {}, AIC {}, BIC {}.".format(loglik, *scores))
    if options.exclude:
        section.notes.append(f"Excluded sites: {joined(options.exclude)}.")
    if options.mixing == "site":
        _add_weights(ds, section)
    return section


def _dependence(ds: xr.Dataset) -> str:
    reach, share = ds["fit_practical_range"].item(), ds["fit_nugget_share"].item()
    if np.isnan(reach):
        return "It is a pure nugget: the nugget share is 100%, and there is no practical range."
    strength = "strong" if share <= 0.25 else "moderate" if share <= 0.75 else "weak"
    return (
        f"The practical range, beyond which sites are unrelated, is {amount(reach, length_unit(ds))}. "
        f"The nugget share is {share:.0%}, which is {strength} spatial dependence."
    )


def _evidence(pvalues: pd.Series, test: str) -> str:
    clear, unclear = pvalues.index[pvalues < 0.05], pvalues.index[pvalues >= 0.05]
    if not len(clear):
        return f"No covariate has a significant effect at the 5% level ({test} tests)."
    verb = "matters" if len(clear) == 1 else "matter"
    rest = f"; there is no such evidence for {joined(unclear)}" if len(unclear) else ""
    return f"At the 5% level ({test} tests), {joined(clear)} {verb}{rest}."


def _add_weights(ds: xr.Dataset, section: Section) -> None:
    weights = ds["fit_weight"].to_series()
    low = weights[ds["fit_downweighted"].to_numpy()].sort_values()
    if low.empty:
        section.findings.append("No site is markedly down-weighted.")
    else:
        section.findings.append(
            f"The fit down-weights {counted(len(low), 'site')}, lowest first: {joined(low.index, 30)}."
        )
        caption = f"Down-weighted sites (the median weight is {number(weights.median(), 3)})"
        section.tables.append(site_table(ds, caption, low.head(MOST_ROWS).to_frame("weight")))
    if len(kept := weights.index[ds["fit_hot_spot"].to_numpy()]):
        section.notes.append(
            f"Sites {joined(kept)} are extreme but agree with their neighbours, so they keep their weight."
        )


def site_table(ds: xr.Dataset, caption: str, results: pd.DataFrame) -> Table:
    """Results for some sites, after their coordinates and their measured response."""
    response = formula_of(ds, stored_options(ds).formula).response
    names = {"x": "x", "y": "y"} | variables_of(ds, [response])
    rows = ds.get_index("site").get_indexer(results.index)
    data: dict[str, Any] = {name: ds[key].to_numpy()[rows] for name, key in names.items()}
    frame = pd.concat([pd.DataFrame(data, results.index), results], axis=1).rename_axis(
        index="site"
    )
    return Table.of(caption, frame, dict.fromkeys(data, measured))


def select(ds: xr.Dataset) -> Section:
    criterion = record.require(ds, "select")["options"]["criterion"]
    rows = table(ds, "select")
    failed, rows = rows[rows["rank"] == 0], rows[rows["rank"] > 0].sort_values("rank")
    section = Section("Model selection")
    section.findings = [
        f"Of {counted(len(rows), 'candidate')}, {rows.index[0]} is the best by {criterion}."
    ]
    shown = rows.drop(
        columns=["rank", "reason"] + ["approximate"] * (not rows["approximate"].any())
    )
    formats = dict.fromkeys(["loglik", "aic", "bic"], decimals(2))
    section.tables = [Table.of("Candidates, best first", shown.head(40), formats)]
    section.notes = [f"{name} failed: {reason}" for name, reason in failed["reason"].items()]
    return section


def lr_test(ds: xr.Dataset) -> Section:
    rows, section = table(ds, "lr_test"), Section("Likelihood-ratio tests")
    if len(rows):
        section.findings = [_evidence(rows["pvalue"].iloc[:-1], "likelihood-ratio")]
        rows = rows.rename(columns={"pvalue": "p-value"}).rename_axis(index="term")
        formats = {"p-value": pvalue, "statistic": decimals(2)}
        section.tables = [Table.of("Dropping each term, and all", rows, formats)]
    return section


def cross_validate(ds: xr.Dataset) -> Section:
    rows = table(ds, "cross_validate")
    error = amount(rows["value"]["rmse"], ds["cv_error"].attrs.get("units"))
    spread = number(rows["value"]["sd_reduced_error"], 3)
    return Section(
        "Cross-validation",
        [f"Predicting each site from the others gives a typical error (RMSE) of {error}."],
        [Table.of("Leave-one-out scores", rows)],
        [
            f"The reduced errors have a standard deviation of {spread}; near 1, pred_sd is realistic."
        ],
    )
