"""The whole analysis that the command line runs, with defaults that suit the field's size."""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import xarray as xr

from geoxr import arguments, limits
from geoxr.errors import GeoxrError
from geoxr.intake.columns import measurements
from geoxr.io.boundary import read_boundary
from geoxr.io.targets import read_targets
from geoxr.results import record
from geoxr.results.fit_options import FitOptions
from geoxr.results.schema import result_names
from geoxr.results.state import stored_options
from geoxr.steps.fit import default_formula

STEPS = (
    "describe",
    "select",
    "variogram",
    "lr_test",
    "cross_validate",
    "influence",
    "deletion",
    "bootstrap",
    "predict",
    "zones",
)
# These only check a fit, so one that cannot run does not cost the user the rest.
_CHECKS = ("variogram", "lr_test", "cross_validate", "influence", "deletion")
# Default replicates, for fields of up to so many sites: where refits share their work, where each
# takes exact steps of its own (spherical), and where each is a site-wise fit.
_REPLICATES = {
    "shared": {700: 1000, 2_500: 200, 10_000: 100, 20_000: 50},
    "spherical": {300: 500, 700: 200, 10_000: 100},
    "site": {300: 100},
}


@dataclass(frozen=True)
class Analysis:
    """`fit`, `bootstrap`, `predict` and `zones` hold the options of those steps that were given."""

    fit: Mapping[str, Any]
    bootstrap: Mapping[str, Any] = field(default_factory=dict)
    predict: Mapping[str, Any] = field(default_factory=dict)
    zones: Mapping[str, Any] = field(default_factory=dict)
    criterion: str = "aic"
    skip: Collection[str] = ()

    def run(
        self,
        ds: xr.Dataset,
        say: Callable[[str], None],
        begin: Callable[[str], None] = lambda step: None,
    ) -> xr.Dataset:
        """Every step that is not skipped.

        `say` hears of those that do not suit this fit, and `begin` of each that starts.
        """
        fit = {**self.fit, "formula": default_formula(ds, self.fit.get("formula"))}
        FitOptions.checked(ds, fit)
        predict = self._checked(ds)
        # The results of an earlier run must not pass for this one's.
        for step in record.present(ds):
            ds = record.without(ds, step)
        ds = _with_free_names(ds, say)
        begin("the fit")
        if "describe" not in self.skip:
            ds = ds.spatlm.describe()
        if "select" in self.skip or self.fit.keys() & {"covariance", "kappa"}:
            ds = ds.spatlm.fit(**fit)
        else:
            ds = ds.spatlm.select(criterion=self.criterion, **fit, **self._candidates(ds))
        # Kriging is where a wrong option is most likely to show, so it comes before the long steps.
        options = {"predict": predict, "zones": self.zones}
        if self.fit.get("mixing") == "site":
            # The outliers that the fit resists would swamp Matheron's estimator.
            options["variogram"] = {"estimator": "cressie"}
        options["bootstrap"] = {"replicates": self._replicates(ds), **self.bootstrap}
        for step in ("predict", "zones", *_CHECKS, "bootstrap"):
            if step in self.skip:
                continue
            if reason := self._obstacle(ds, step, options):
                say(f"Skipped {step}: {reason}.")
                continue
            begin(step)
            try:
                ds = cast(xr.Dataset, getattr(ds.spatlm, step)(**options.get(step, {})))
            except GeoxrError as error:
                if step not in _CHECKS:
                    raise
                say(f"Skipped {step}. {error}")
        return ds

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
            predict["boundary"] = read_boundary(predict["boundary"], ds)
        if "at" in predict:
            if "spacing" in predict:
                raise GeoxrError(
                    "spacing= is for geoxr's own grid. Give at= or spacing=, not both."
                )
            read_targets(predict["at"], ds)
        return predict

    def _candidates(self, ds: xr.Dataset) -> dict[str, Any]:
        """Fewer covariance models than `select`'s usual set, where each fit is slow."""
        sites, robust = ds.sizes["site"], self.fit.get("mixing") == "site"
        if sites > (700 if robust else 50_000):
            return {"kappa": [0.5, 1.5]}
        if sites > 700:
            return {"covariance": ["matern", "gaussian"], "kappa": [0.5, 1, 1.5, 2.5]}
        return {}

    def _replicates(self, ds: xr.Dataset) -> int:
        options, sites = stored_options(ds), int(ds["fit_used"].sum())
        kind = next(
            (key for key in (options.mixing, options.covariance) if key in _REPLICATES), "shared"
        )
        return next((count for most, count in _REPLICATES[kind].items() if sites <= most), 0)

    def _obstacle(self, ds: xr.Dataset, step: str, options: Mapping[str, Any]) -> str | None:
        sites = int(ds["fit_used"].sum())
        if step == "zones" and ("predict" in self.skip or "grid_x" not in ds["pred_mean"].dims):
            return "there is no gridded map"
        if step == "influence" and self.fit.get("method") == "reml":
            return "it needs a fit by ML"
        if step == "deletion" and sites > limits.DELETION_SITES:
            return f"it is limited to {limits.DELETION_SITES:,} sites"
        if step == "bootstrap" and not options[step]["replicates"]:
            return (
                f"this model is slow to refit on {sites:,} sites; --replicates runs it all the same"
            )
        return None


def _with_free_names(ds: xr.Dataset, say: Callable[[str], None]) -> xr.Dataset:
    """Rename columns that results would clash with. A formula still finds them by their header."""
    for name in sorted(result_names().intersection(measurements(ds))):
        free = next(new for count in itertools.count(1) if (new := name + "_" * count) not in ds)
        column = ds[name].assign_attrs({"source_name": name} | ds[name].attrs)
        ds = ds.assign({name: column}).rename({name: free})
        say(f"The column {name!r} is stored as {free!r}, since a result has that name.")
    return ds
