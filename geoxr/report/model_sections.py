"""What the summary and the report say of the data and of the model."""

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.intake.headers import split_units
from geoxr.io.export import header_of
from geoxr.report.frames import table
from geoxr.results import record
from geoxr.results.sample import formula_of, variables_of
from geoxr.results.state import stored_options
from geoxr.results.units import length_unit
from geoxr.text import (
    Section,
    Table,
    amount,
    as_measured,
    counted,
    covariance_name,
    decimals,
    joined,
    number,
    percent,
    pvalue,
    unit,
)

MOST_ROWS = 10
_MOST_CORRELATED = 12
_MOST_CANDIDATES = 40
_CRITERIA = {
    "loglik": "log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "crv": "CrV",
    "trace": "the trace criterion",
    "rmse": "cross-validation RMSE",
    "trimmed_rmse": "trimmed cross-validation RMSE",
}
_SCORES = {
    "mean_error": "bias; 0 is best",
    "mean_reduced_error": "bias in standard deviations",
    "sd_error": "spread of the errors",
    "sd_reduced_error": "1 if the uncertainty is right",
    "absolute_error": "sum over the sites",
    "rmse": "typical error",
    "crv": "squared error of the trend alone",
}


def describe(ds: xr.Dataset) -> Section:
    statistics = table(ds, "describe").astype({"count": int}).rename(columns={"cv": "cv %"})
    headers = {name: header_of(ds, name) for name in statistics.index}
    formats = {"cv %": decimals(1), "skewness": decimals(2), "kurtosis": decimals(2)}
    shown = statistics.rename(index=lambda name: _with_units(headers[name], ds[name]))
    section = Section("Data", tables=[Table.of("Descriptive statistics", shown, formats)])
    if 1 < len(statistics) <= _MOST_CORRELATED:
        formats = dict.fromkeys(headers.values(), decimals(2))
        shown = table(ds, "correlation").rename(index=headers, columns=headers)
        section.tables.append(Table.of("Correlations", shown, formats))
    for name, flags in zip(statistics.index, ds["describe_outlier"].to_numpy(), strict=True):
        if flags.any():
            gaps = np.abs(ds[name].to_numpy()[flags] - statistics["median"][name])
            sites = joined(ds["site"].to_numpy()[flags][np.argsort(-gaps, kind="stable")], 8)
            section.notes.append(
                f"Boxplot outliers in {headers[name]}, farthest first: sites {sites}."
                if flags.sum() > 1
                else f"Boxplot outlier in {headers[name]}: site {sites}."
            )
    return section


def _with_units(header: str, column: xr.DataArray) -> str:
    units = unit(column.attrs.get("units"))
    return f"{header} ({units})" if units and split_units(header)[1] is None else header


def variogram(ds: xr.Dataset) -> Section:
    options = record.require(ds, "variogram")["options"]
    rows = table(ds, "variogram").query("pairs > 0").droplevel("lag")
    name = str(ds["variogram_gamma"].attrs.get("long_name")).removeprefix("semivariance of ")
    estimator = "Cressie–Hawkins" if options["estimator"] == "cressie" else "Matheron"
    shown = rows.rename(columns={"lower": "envelope from", "upper": "to"}).dropna(axis=1, how="all")
    if ds["direction"].to_numpy().tolist() == ["all"]:
        shown.index = pd.RangeIndex(1, len(shown) + 1, name="bin")
    else:
        shown.index = shown.index.map("{:g}°".format)
    section = Section(
        "Variogram", tables=[Table.of(f"Semivariance of {name} ({estimator})", shown)]
    )
    first = rows.groupby(level=0).head(2)
    if first["lower"].notna().any():
        section.notes.append(
            "At the shortest distances it is below the permutation envelope: near sites are alike."
            if (first["gamma"] < first["lower"]).sum() > (first["gamma"] > first["upper"]).sum()
            else "At the shortest distances it is not below the permutation envelope, so it gives "
            "no sign of spatial dependence."
        )
    return section


def fit(ds: xr.Dataset) -> Section:
    options, rows = stored_options(ds), table(ds, "fit")
    covariance = covariance_name(options.covariance_name)
    errors = options.family_name.replace("gaussian", "Gaussian").replace("=", " = ")
    if options.mixing == "site" and options.df is None and options.eta is None:
        shape = "df" if options.family == "t" else "eta"
        errors += f", {shape} estimated at {number(ds['fit_shape'].item(), 3)}"
    used, total = int(ds["fit_used"].sum()), ds.sizes["site"]
    sites = f"{used:,} of " * (used < total) + counted(total, "site")
    method = options.method.upper() + " (EM)" * options.model().em
    section = Section("Model")
    section.findings = [
        f"The model {options.formula} was fitted by {method} to {sites} "
        f"(covariance: {covariance}; errors: {errors}).",
        _dependence(ds),
    ]
    slopes = rows["pvalue"].iloc[:-3].drop("Intercept", errors="ignore")
    if len(slopes) and "lr_test" not in record.present(ds):
        section.findings.insert(1, _evidence(slopes, "Wald"))
    rows["note"] = np.select(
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
    verdict = f"is {strength} spatial dependence"
    if not record.require(ds, "fit").get("dependent"):
        verdict = f"would be {strength} spatial dependence, but the data show little sign of any"
    return (
        "The practical range, beyond which sites are unrelated, is "
        f"{amount(reach, length_unit(ds) or 'coordinate units')}. "
        f"The nugget share is {percent(share)}, which {verdict}."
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
        count = counted(len(low), "site") + ", lowest first" * (len(low) > 1)
        section.findings.append(f"The fit down-weights {count}: {joined(low.index, 30)}.")
        caption = f"Down-weighted sites (the median weight is {number(weights.median(), 3)})"
        section.tables.append(site_table(ds, caption, low.head(MOST_ROWS).to_frame("weight")))
    if len(kept := weights.index[ds["fit_hot_spot"].to_numpy()]):
        section.notes.append(
            f"Sites {joined(kept)} are extreme but agree with their neighbours, so they keep "
            "their weight."
        )


def site_table(ds: xr.Dataset, caption: str, results: pd.DataFrame) -> Table:
    """Results for some sites, after their coordinates and their measured response."""
    response = formula_of(ds, stored_options(ds).formula).response
    rows = ds.get_index("site").get_indexer(results.index)
    data = {}
    for name, key in ({"x": "x", "y": "y"} | variables_of(ds, [response])).items():
        values = ds[key].to_numpy()[rows].tolist()
        data[name] = list(map(as_measured(values, 9 if key in ("x", "y") else 6), values))
    frame = pd.concat([pd.DataFrame(data, results.index), results], axis=1)
    shown = Table.of(caption, frame.rename_axis(index="site"))
    shown.words[1 : 1 + len(data)] = [False] * len(data)
    return shown


def select(ds: xr.Dataset) -> Section:
    criterion = record.require(ds, "select")["options"]["criterion"]
    rows = table(ds, "select")
    failed, rows = rows[rows["rank"] == 0], rows[rows["rank"] > 0].sort_values("rank")
    section = Section("Model selection")
    section.findings = [
        f'Of {counted(len(rows), "candidate model")}, "{rows.index[0]}" is the best by '
        f"{_CRITERIA.get(criterion, criterion)}."
    ]
    shown = rows.drop(
        columns=["rank", "reason"] + ["approximate"] * (not rows["approximate"].any())
    )
    formats = dict.fromkeys(["loglik", "aic", "bic"], decimals(2))
    caption = "Candidates" if len(rows) <= _MOST_CANDIDATES else f"The best {_MOST_CANDIDATES}"
    section.tables = [Table.of(f"{caption}, best first", shown.head(_MOST_CANDIDATES), formats)]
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
    return Section(
        "Cross-validation",
        [f"Predicting each site from the others gives a typical error (RMSE) of {error}."],
        [Table.of("Leave-one-out scores", rows.assign(meaning=rows.index.map(_SCORES)))],
    )
