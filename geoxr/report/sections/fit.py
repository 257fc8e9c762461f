"""What a summary and a report show of the fitted model."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.slices import RESPONSE, named
from geoxr.core.model.parameters import RANGE
from geoxr.notices import Notice
from geoxr.notices.names import parameter
from geoxr.plot import checks, effects
from geoxr.report import together
from geoxr.report.overviews import (
    MOST_COLUMNS,
    Overview,
    Parts,
    Row,
    label_evidence,
    label_table,
)
from geoxr.report.parts import (
    MOST_ROWS,
    Captioned,
    Section,
    Table,
    as_cell,
    columns,
    evidence,
    reference_levels,
    site_table,
)
from geoxr.report.sections.covariance import covariance_findings, ground_tables
from geoxr.results import record
from geoxr.results.correlated import is_correlated
from geoxr.results.effects import is_crowded
from geoxr.results.model_names import covariance_phrase, errors_phrase
from geoxr.results.ratios import kind_of, ratio_name, ratios
from geoxr.results.state import State, coefficient_labels, covariance_of, stored_options
from geoxr.results.units import length_unit
from geoxr.text import decimals, pvalue

# The notes whose figures the overview of many labels has.
IN_OVERVIEW = ("estimates.scores",)
# The overview of a few labels lacks the coefficients, so their own tables follow it.
KEEPS_TABLES = True
add_across, plots_across = together.add_correlations, together.correlation_plots


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "fit_", "estimate stderr pvalue on_bound")


def section(ds: xr.Dataset) -> Section:
    options, rows = stored_options(ds), frame(ds)
    used, total, method = int(ds["fit_used"].sum()), ds.sizes["site"], options.method.upper()
    fitted = notices.finding(
        "estimates.fitted",
        formula=options.formula,
        method=notices.phrase("estimates.by_em", method=method) if options.model().em else method,
        used=used,
        total=total,
        all_used=used == total,
        covariance=covariance_phrase(ds),
        errors=errors_phrase(ds),
    )
    section = Section(notices.phrase("estimates.model"))
    section.findings = [fitted, *covariance_findings(ds)]
    slopes = rows["pvalue"][coefficient_labels(ds)].drop("Intercept", errors="ignore")
    tested = {"anova", "lr_test"}.intersection(record.present(ds))
    if len(slopes) and not (tested or is_crowded(ds)):
        section.findings.insert(1, evidence(slopes, "Wald"))
    if (counted := kind_of(options)) and len(slopes):
        rows.insert(2, ratio_name(counted), pd.Series(ratios(rows["estimate"][slopes.index])))
    fixed = (each.name for each in options.model().held_values)
    held = dict.fromkeys(fixed, notices.phrase("estimates.fixed"))
    rows["note"] = [
        notices.phrase("estimates.on_bound") if on_bound else held.get(name, "")
        for name, on_bound in rows.pop("on_bound").items()
    ]
    names = {"stderr": notices.phrase("estimates.standard_error"), "pvalue": "p-value"}
    rows = rows.loc[:, rows.ne("").any()].rename(columns=names)
    caption = notices.phrase("first_page.estimates_by", method=method)
    section.tables.append(Table.of(caption, rows, {"p-value": pvalue}))
    if len(slopes):
        section.notes += _other_figures(ds)
    section.tables += ground_tables(ds)
    scores = {name: ds[f"fit_{name}"].item() for name in ("loglik", "aic", "bic")}
    vecchia = 0 < ds["fit_neighbors"].item() < used - 1
    kind = {
        "approximate": vecchia or State.of(ds).fitted.is_approximate,
        "restricted": options.method == "reml",
    }
    if not is_correlated(ds):
        section.notes.append(notices.note("estimates.scores", **scores, **kind))
    section.notes += reference_levels(ds)
    if options.exclude:
        section.notes.append(notices.note("estimates.excluded", sites=options.exclude))
    if options.mixing == "site":
        _add_weights(ds, section)
    return section


def _other_figures(ds: xr.Dataset) -> Iterator[Notice]:
    """Why later steps give a coefficient another value, or another p-value."""
    steps = record.present(ds)
    if stored_options(ds).method != "reml" and {"anova", "intervals"}.intersection(steps):
        yield notices.note("first_page.two_estimates")
    if "anova" in steps:
        yield notices.note("first_page.two_pvalues")


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    if coefficient_labels(ds) != ["Intercept"]:
        code = "ratios.coefficients" if stored_options(ds).counts else "page.coefficients"
        yield partial(effects.effects, ds), notices.phrase(code)
    yield partial(checks.qq, ds), notices.phrase("estimates.qq_plot")
    if "fit_downweighted" in ds:
        yield partial(checks.weights, ds), notices.phrase("estimates.weights_plot")


def overview(parts: Parts, *, few: bool) -> Overview:
    length = length_unit(parts[0][1])
    reach, share = (
        notices.phrase("overview.practical_range", units=length),
        notices.phrase("overview.nugget_share"),
    )
    rows: list[Row] = []
    slopes, pvalues = [], []
    for _, ds in parts:
        estimate, names = ds["fit_estimate"].to_series(), coefficient_labels(ds)
        ranges = [each.name for each in covariance_of(ds).parameters if each == RANGE]
        own = estimate.drop([*names, *(ranges if stored_options(ds).structures == 1 else [])])
        rows.append(
            {
                notices.phrase("overview.sites"): int(ds["fit_used"].sum()),
                notices.phrase("overview.covariance"): covariance_phrase(ds),
                **{as_cell(parameter(name)): value for name, value in own.items()},
                reach: ds["fit_practical_range"].item(),
                # A count has noise of its own, which the nugget's share leaves out.
                **(
                    {}
                    if stored_options(ds).counts
                    else {share: 100 * ds["fit_nugget_share"].item()}
                ),
                "AIC": np.nan if is_correlated(ds) else ds["fit_aic"].item(),
            }
        )
        stderr = ds["fit_stderr"].to_series()
        slopes.append(
            {
                as_cell(parameter(n)): notices.phrase(
                    "names.with_error", value=estimate[n], error=stderr[n]
                )
                for n in names
            }
        )
        pvalues.append(ds["fit_pvalue"].to_series()[names].drop("Intercept", errors="ignore"))
    formats = {share: decimals(0), "AIC": decimals(1)}
    yield label_table(notices.phrase("overview.covariances"), parts, rows, formats)
    if not few and len({name for row in slopes for name in row}) <= MOST_COLUMNS:
        table = label_table(notices.phrase("overview.coefficients"), parts, slopes)
        table.words[len(parts[0][0].values) :] = [False] * len(pd.DataFrame(slopes).columns)
        yield table
    formula, labels = stored_options(parts[0][1]).formula, named(label for label, _ in parts)
    code = "overview.fitted_responses" if RESPONSE in parts[0][0].values else "overview.fitted"
    yield notices.finding(code, formula=formula, terms=formula.partition("~")[2], labels=labels)
    if not {"lr_test", "anova"}.intersection(record.present(parts[0][1])):
        yield from label_evidence(parts, pvalues, wald=True)
    dependent = [bool(record.require(ds, "fit").get("dependent")) for _, ds in parts]
    reaches = [row[reach] for row, clear in zip(rows, dependent, strict=True) if clear]
    if np.isnan(reaches).any():
        yield notices.finding("dependence.overview", count=len(reaches), total=len(parts))
    elif reaches:
        ends = min(reaches), max(reaches), length
        yield notices.finding(
            "overview.dependence", count=len(reaches), total=len(parts), ranges=ends
        )
    if flat := [label for (label, _), clear in zip(parts, dependent, strict=True) if not clear]:
        yield notices.finding("overview.no_dependence", labels=named(flat))


def _add_weights(ds: xr.Dataset, section: Section) -> None:
    weights = ds["fit_weight"].to_series()
    low = weights[ds["fit_downweighted"].to_numpy()].sort_values()
    if low.empty:
        section.findings.append(notices.finding("estimates.none_downweighted"))
    else:
        section.findings.append(notices.finding("estimates.downweighted", sites=low.index))
        caption = notices.phrase("estimates.downweighted_table", median=weights.median())
        section.tables.append(site_table(ds, caption, low.head(MOST_ROWS).to_frame("weight")))
    if len(kept := weights.index[ds["fit_hot_spot"].to_numpy()]):
        section.notes.append(notices.note("estimates.hot_spots", sites=kept))
