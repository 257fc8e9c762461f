"""What a summary and a report show of the fitted model."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.core.model.covariance import ANGLE, RATIO
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.plot import checks, effects
from geoxr.report.parts import (
    MOST_ROWS,
    Captioned,
    Section,
    Table,
    columns,
    evidence,
    reference_levels,
    site_table,
)
from geoxr.results import record
from geoxr.results.effects import is_crowded
from geoxr.results.sample import formula_of
from geoxr.results.state import coefficient_labels, covariance_of, stored_options
from geoxr.results.units import length_unit
from geoxr.text import amount, counted, covariance_name, decimals, joined, number, percent, pvalue

_COMPASS = (
    "north–south",
    "from northeast to southwest",
    "east–west",
    "from northwest to southeast",
)


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "fit_", "estimate stderr pvalue on_bound")


def section(ds: xr.Dataset) -> Section:
    options, rows = stored_options(ds), frame(ds)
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
        *_other_parameters(ds),
    ]
    slopes = rows["pvalue"][coefficient_labels(ds)].drop("Intercept", errors="ignore")
    tested = {"anova", "lr_test"}.intersection(record.present(ds))
    if len(slopes) and not (tested or is_crowded(ds)):
        section.findings.insert(1, evidence(slopes, "Wald"))
    rows["note"] = np.select(
        [rows["on_bound"], rows.index.isin([each.name for each in options.held])],
        ["on bound", "fixed"],
        "",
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
    section.notes += reference_levels(ds)
    if options.exclude:
        section.notes.append(f"Excluded sites: {joined(options.exclude)}.")
    if options.mixing == "site":
        _add_weights(ds, section)
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    if coefficient_labels(ds) != ["Intercept"]:
        caption = "The coefficients. Those in blue have an interval that leaves out 0."
        yield partial(effects.effects, ds), caption
    caption = "The whitened residuals. Points near the line agree with normal errors."
    yield partial(checks.qq, ds), caption
    if "fit_downweighted" in ds:
        yield partial(checks.weights, ds), "Each site's weight in the fit, with the lowest named."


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


def _other_parameters(ds: xr.Dataset) -> Iterator[str]:
    covariance, stored = covariance_of(ds), record.require(ds, "fit")
    if stored.get("directed") and covariance.partial_sill and covariance[RATIO] < 1:
        angle, unit = covariance[ANGLE], length_unit(ds) or "coordinate units"
        longest = covariance.practical_range
        # A local grid need not point north.
        north = "north" if stated_crs(ds) else "north, taken as the y axis"
        yield (
            f"The dependence reaches farthest {_COMPASS[round(angle / 45) % 4]} "
            f"({round(angle) % 180}° clockwise from {north}): {amount(longest, unit)}, against "
            f"{amount(longest * covariance[RATIO], unit)} across that."
        )
    terms = formula_of(ds, stored["options"]["formula"]).random
    for term, variance in zip(terms, covariance.group_variances, strict=True):
        total = covariance.values[covariance.is_variance].sum()
        spread = amount(variance**0.5, stored["response"]["units"])
        yield (
            f"The levels of {term.label} differ with a standard deviation of {spread}, which is "
            f"{percent(variance / total)} of the variance about the trend."
            if variance > 1e-5 * total
            else f"The levels of {term.label} add no variation of their own."
        )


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
            f"Sites {joined(kept)} are extreme but agree with their neighbours, so the map "
            "follows them, though they count little in the estimates."
        )
