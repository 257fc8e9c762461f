"""The whole analysis that the command line runs, with defaults that suit the field's size."""

import contextlib
import itertools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from geoxr import arguments, catalog, limits
from geoxr.broadcast.call import Call, without_idle_responses
from geoxr.broadcast.labels import slices
from geoxr.core.model.covariance import ANGLE, RATIO
from geoxr.core.refits.bootstrap import RESAMPLINGS
from geoxr.errors import GeoxrError, held_warnings
from geoxr.formula.margins import factors_named
from geoxr.intake.columns import find_column, measurements
from geoxr.io.places.areas import read_areas
from geoxr.io.places.boundary import read_boundary
from geoxr.io.places.targets import read_targets
from geoxr.io.read_options import NaValues
from geoxr.results import record
from geoxr.results.fit_options import FitOptions
from geoxr.results.prediction import GIVEN, INTERPOLATED, Prediction
from geoxr.results.sample import Sample
from geoxr.results.schema import result_names
from geoxr.results.state import stored_options
from geoxr.steps import sizes
from geoxr.steps.exceedance import checked_thresholds
from geoxr.steps.fit import default_formula
from geoxr.steps.mapping import grid
from geoxr.steps.messages.anisotropy import with_anisotropy_checked

# The steps that can be skipped.
STEPS = tuple(name for name in catalog.STEPS if name != "fit")
# Default replicates, for fields of up to so many sites: where refits share their work, where each
# takes exact steps of its own (spherical), is a site-wise fit, or is a search of a wider model.
_REPLICATES = {
    "shared": {700: 1000, 2_500: 200, 10_000: 100, 20_000: 50},
    "spherical": {300: 500, 700: 200, 10_000: 100},
    "site": {300: 100},
    "wider": {300: 50},
}
# Many labels share this many replicates, down to a number that still gives an interval.
_ALL_REPLICATES, _FEWEST_REPLICATES = 3000, 200
# Simulated fields for the influence test, by the most sites: they trade its precision for time.
_SIMULATIONS = {700: 999, 20_000: 199, math.inf: 99}


@dataclass(frozen=True)
class Analysis:
    """`fit`, `bootstrap`, `predict` and `zones` hold the options of those steps that were given.

    `na_values` are the codes for a missing value in the files of places and of the boundary.
    `means` is a factor whose levels to compare. `decisions` has the options of each such step that
    is wanted, and `cross_validate` those that were given.
    """

    fit: Mapping[str, Any]
    bootstrap: Mapping[str, Any] = field(default_factory=dict)
    predict: Mapping[str, Any] = field(default_factory=dict)
    zones: Mapping[str, Any] = field(default_factory=dict)
    criterion: str = "aic"
    skip: Collection[str] = ()
    na_values: NaValues = None
    means: str | None = None
    decisions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    cross_validate: Mapping[str, Any] = field(default_factory=dict)

    def run(
        self,
        ds: xr.Dataset,
        say: Callable[[str], None],
        begin: Callable[[str], None] = lambda step: None,
    ) -> xr.Dataset:
        """Every step that is not skipped.

        `say` hears of those that do not suit this fit, and `begin` of each that starts.
        """
        fit = {**self.fit, "formula": default_formula(_columns(ds), self.fit.get("formula"))}
        self._check_model(ds, fit)
        predict, decisions = self._checked(ds), self._checked_decisions(ds)
        # The results of an earlier run must not pass for this one's.
        for step in record.present(ds):
            ds = record.without(ds, step)
        ds = _with_free_names(without_idle_responses(ds), say)
        self._check_sizes(ds, fit, predict)
        begin("the fit")
        if "describe" not in self.skip:
            ds = ds.spatlm.describe()
        if "select" in self.skip or self.fit.keys() & {"covariance", "kappa", "shared"}:
            ds = ds.spatlm.fit(**fit)
            if "select" not in self.skip and not self.fit.keys() & {"anisotropy", "shared"}:
                ds = with_anisotropy_checked(ds)
        else:
            ds = ds.spatlm.select(criterion=self.criterion, **self._candidates(ds) | fit)
        # Kriging is where a wrong option is most likely to show, so it comes before the long steps.
        options = {"predict": predict, "zones": {"variable": "pred_response_mean", **self.zones}}
        if self.fit.get("mixing") == "site":
            # The outliers that the fit resists would swamp Matheron's estimator.
            options["variogram"] = {"estimator": "cressie"}
        # One seed repeats the run for all labels.
        seed = arguments.seed_or_new(self.bootstrap.get("seed"))
        options["bootstrap"] = {"replicates": self._replicates(ds), **self.bootstrap, "seed": seed}
        options["bootstrap"] |= {"hold": self._held}
        options |= decisions | {"simulate": {**decisions.get("simulate", {}), "seed": seed}}
        options["means"] = {"factor": self.means}
        count = next(count for most, count in _SIMULATIONS.items() if _sites(ds) <= most)
        # The same file should name the same samples in every run.
        options["influence"] = {"simulations": count, "seed": self.bootstrap.get("seed", 0)}
        for step in catalog.in_stages("map", "decision", "check", "long"):
            if catalog.STEPS[step].stage == "decision" and step not in decisions:
                continue
            if step in self.skip or (step == "means" and self.means is None):
                continue
            if reason := self._obstacle(ds, step, options):
                say(f"Skipped {step}: {reason}.")
                continue
            begin(step)
            if step == "cross_validate":
                options[step] = {"covariates": _as_mapped(ds), **self.cross_validate}
            try:
                ds = cast(xr.Dataset, getattr(ds.spatlm, step)(**options.get(step, {})))
            except GeoxrError as error:
                if catalog.STEPS[step].stage != "check":
                    raise
                say(f"Skipped {step}. {error}")
        return ds

    def _check_model(self, ds: xr.Dataset, fit: dict[str, Any]) -> None:
        call = Call.of(ds, "fit", fit)
        first = slices.labels(call.ds, call.dims)[0]
        checked = FitOptions.checked(
            ds, {k: v for k, v in call.arguments_at(first).items() if k != "shared"}
        )
        # With several labels, one may lack the factor, and the rest go on.
        if self.means is not None and not call.dims:
            sample = Sample.of(ds, checked.formula, checked.exclude)
            factors_named(sample.design, sample.formula, self.means)

    def _check_sizes(self, ds: xr.Dataset, fit: dict[str, Any], predict: dict[str, Any]) -> None:
        """Refuse before the fit the results that their steps would find too large after it."""
        asked = {step: own for step, own in self.decisions.items() if step not in self.skip}
        mapped = "predict" not in self.skip and (asked or predict.keys() & {"spacing", "at"})
        replicates = "bootstrap" not in self.skip and "shared" not in fit
        replicates = replicates and self.bootstrap.get("replicates", 0)
        if not (mapped or replicates):
            return
        call = Call.of(ds, "fit", fit)
        labels = slices.labels(call.ds, call.dims)
        samples = [sample for label in labels if (sample := _sample_at(call, label))]
        if not samples:
            return
        with limits.for_labels(len(labels)):
            if replicates:
                # Each keeps at least its coefficients, three covariance parameters and likelihood.
                width = max(sample.field.p for sample in samples) + 4
                sizes.require_replicates(len(RESAMPLINGS) * replicates, width)
            if not mapped:
                return
            places = _places(ds, samples, predict)
            if "exceedance" in asked:
                thresholds = checked_thresholds(asked["exceedance"]["thresholds"])
                sizes.require_thresholds(len(thresholds), places)
            if "simulate" in asked:
                sizes.require_realizations(asked["simulate"].get("realizations", 1), places)

    def _checked(self, ds: xr.Dataset) -> dict[str, Any]:
        """Refuse a wrong option or file before any long step. Gives `predict`'s options."""
        arguments.whole("replicates", self.bootstrap.get("replicates", 1), 1, limits.REPLICATES)
        arguments.seed_or_new(self.bootstrap.get("seed"))
        if "min_area" in self.zones:
            arguments.number("min_area", self.zones["min_area"], closed=True)
        predict = dict(self.predict)
        if "spacing" in predict:
            arguments.number("spacing", predict["spacing"])
        if "boundary" in predict:
            predict["boundary"] = read_boundary(predict["boundary"], ds, self.na_values)
        if "at" in predict:
            if "spacing" in predict:
                raise GeoxrError(
                    "spacing= is for geoxr's own grid. Give at= or spacing=, not both."
                )
            predict["at"] = read_targets(predict["at"], ds, self.na_values)
        return predict

    def _checked_decisions(self, ds: xr.Dataset) -> dict[str, Any]:
        """The same for the decisions, and for cross-validation."""
        decisions = {step: dict(options) for step, options in self.decisions.items()}
        if "groups" in self.cross_validate:
            find_column(_columns(ds), self.cross_validate["groups"])
        if "exceedance" in decisions:
            checked_thresholds(decisions["exceedance"]["thresholds"])
        if isinstance(areas := decisions.get("average", {}).get("areas"), Path):
            read_areas(areas, ds)
        return decisions

    def _candidates(self, ds: xr.Dataset) -> dict[str, Any]:
        """Fewer covariance models than `select`'s usual set, where each fit is slow."""
        sites, robust = ds.sizes["site"], self.fit.get("mixing") == "site"
        turned = {"anisotropy": "auto"}
        if sites > (700 if robust else 50_000):
            return turned | {"kappa": [0.5, 1.5]}
        if sites > 700:
            return turned | {"covariance": ["matern", "gaussian"], "kappa": [0.5, 1, 1.5, 2.5]}
        return turned

    @property
    def _held(self) -> list[str]:
        """An anisotropy that nobody asked for must not cost the refits their shared work."""
        return [] if self.fit.get("anisotropy") else [ANGLE.name, RATIO.name]

    def _replicates(self, ds: xr.Dataset) -> int:
        counts = []
        for _, part in (parts := slices.required(ds, "fit")):
            options, sites = stored_options(part), _sites(part)
            asked = [each for each in options.others if each.name not in self._held]
            wider = {each.option for each in asked if not each.shapes or each not in options.held}
            if len(wider) + (options.mixing == "site") > 1:
                # Each of these multiplies the time of a refit.
                return 0
            keys = ("wider" * len(wider), options.mixing, options.covariance)
            kinds = (key for key in keys if key in _REPLICATES)
            by_size = _REPLICATES[next(kinds, "shared")]
            counts.append(next((count for most, count in by_size.items() if sites <= most), 0))
        return min(*counts, max(_ALL_REPLICATES // len(parts), _FEWEST_REPLICATES))

    def _obstacle(self, ds: xr.Dataset, step: str, options: Mapping[str, Any]) -> str | None:
        sites = _sites(ds)
        if step == "zones" and ("predict" in self.skip or "grid_x" not in ds["pred_mean"].dims):
            return "there is no gridded map"
        if catalog.STEPS[step].stage == "decision" and "predict" in self.skip:
            return "there is no prediction"
        if step == "average" and options[step].get("areas") == "zones" and "zone_class" not in ds:
            return "there are no zones"
        if step == "influence" and self.fit.get("method") == "reml":
            return "it needs a fit by ML"
        if catalog.STEPS[step].own_covariance and "shared" in self.fit:
            return "it does not suit a shared covariance"
        if step == "deletion" and sites > limits.DELETION_SITES:
            return f"it is limited to {limits.DELETION_SITES:,} sites"
        if step == "bootstrap" and not options[step]["replicates"]:
            return (
                f"this model is slow to refit on {sites:,} sites; --replicates runs it all the same"
            )
        return None


def _sample_at(call: Call, label: slices.Label) -> Sample | None:
    """A label's sample, unless it cannot be fitted. The fit gives its warnings and errors."""
    ds, given = slices.at(call.ds, label), call.arguments_at(label)
    with held_warnings(), contextlib.suppress(GeoxrError):
        checked = FitOptions.checked(ds, {k: v for k, v in given.items() if k != "shared"})
        return Sample.of(ds, checked.formula, checked.exclude)
    return None


def _places(ds: xr.Dataset, samples: list[Sample], predict: Mapping[str, Any]) -> int:
    """How many points or cells each label's prediction will have."""
    if (at := predict.get("at")) is not None:
        if "site" in at.dims:
            return int(at.sizes["site"])
        grid.require_cells(cells := int(at["x"].size * at["y"].size), "Coarsen it")
        return cells
    points = np.column_stack([ds["x"], ds["y"]])
    corners = np.vstack([grid.extent(points[each.used], points[~each.used]) for each in samples])
    x, y, *_ = grid.lay_out(corners, corners[:0], predict.get("spacing"), predict.get("boundary"))
    return len(x) * len(y)


def _as_mapped(ds: xr.Dataset) -> str:
    """How cross-validation takes the covariates: hidden, if the map interpolated them all."""
    made = [str(name) for name in record.results(ds)]
    hidden, given = (any(name.startswith(each) for name in made) for each in (INTERPOLATED, GIVEN))
    held = hidden and Prediction.of(slices.required(ds, "predict")[0][1]).held
    return "mapped" if hidden and not (given or held) else "measured"


def _sites(ds: xr.Dataset) -> int:
    """The sites in the fit, for the label that has most."""
    return int(ds["fit_used"].sum("site").max())


def _columns(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset at the first label of its measurements, where each of them is a column."""
    return ds.isel(dict.fromkeys(slices.measured_dims(ds), 0))


def _with_free_names(ds: xr.Dataset, say: Callable[[str], None]) -> xr.Dataset:
    """Rename columns that results would clash with. A formula still finds them by their header."""
    for name in sorted(result_names().intersection(measurements(_columns(ds)))):
        free = next(new for count in itertools.count(1) if (new := name + "_" * count) not in ds)
        column = ds[name].assign_attrs({"source_name": name} | ds[name].attrs)
        ds = ds.assign({name: column}).rename({name: free})
        say(f"The column {name!r} is stored as {free!r}, since a result has that name.")
    return ds
