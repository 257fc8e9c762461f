"""The analysis of each label, as the findings and the map read it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.slices import Label
from geoxr.core.runtime.lazy import lazy
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.crops import crop_column_of
from geoxr.results.effects import Effect, effects
from geoxr.results.flags import LEVEL, flagged, is_tested
from geoxr.results.own_units import OwnUnits
from geoxr.results.prediction import MapError
from geoxr.results.sample import complete_rows, sampled
from geoxr.results.state import State
from geoxr.results.trial import Trial

# The findings speak of so many measurements.
MOST_RESPONSES = 3


@dataclass(frozen=True, eq=False)
class Case:
    """One label's plain Dataset, which has a fit. Without extra dimensions the label is empty."""

    label: Label
    ds: xr.Dataset

    @lazy
    def steps(self) -> list[str]:
        return record.present(self.ds)

    @lazy
    def state(self) -> State:
        return State.of(self.ds)

    @lazy
    def own(self) -> OwnUnits:
        return OwnUnits.of(self.ds, self.state)

    @property
    def season(self) -> Notice:
        """The label less its response, for a sentence that has named that."""
        others = {dim: value for dim, value in self.label.values.items() if dim != slices.RESPONSE}
        return (replace(self.label, values=others) if others else self.label).phrase

    def with_crop(self, label: Notice) -> Notice:
        """A season's label, with the crop if the fitted sites have one alone."""
        seasonal = self.label.without([slices.RESPONSE]).values
        if not seasonal or (column := crop_column_of(self.ds)) is None:
            return label
        crop, *others = set(self.ds[column].to_numpy()[self.state.sample.used].tolist())
        named = isinstance(crop, str) and crop.strip() and not others
        return notices.phrase("first_page.with_crop", label=label, crop=crop) if named else label

    @lazy
    def said(self) -> dict[str, list[Notice]]:
        """Each step's notes and warnings."""
        return {step: record.notices_of(record.require(self.ds, step)) for step in self.steps}

    def has(self, step: str, code: str) -> bool:
        return any(notice.code == code for notice in self.said.get(step, []))

    @property
    def is_interpolated(self) -> bool:
        """Whether the values are a map already, whose errors and outliers are not the field's."""
        return self.has("fit", "tails.interpolated")

    @lazy
    def missing(self) -> int:
        """The number of sites that the fit left out for a missing value."""
        state = self.state
        return int(complete_rows(self.ds, state.sample.variables, state.options.exclude)[1].sum())

    @property
    def has_own_places(self) -> bool:
        return not sampled(self.ds, self.state.sample.variables.values()).all()

    @lazy
    def trial(self) -> Trial | None:
        return Trial.of(self.state.sample)

    @lazy
    def effects(self) -> list[Effect]:
        return effects(self.ds, self.state.sample)

    @lazy
    def error(self) -> MapError | None:
        known = "predict" in self.steps and not self.is_interpolated
        return MapError.of(self.ds) if known else None

    @lazy
    def suspects(self) -> list[Any] | None:
        """The sites to re-check, the most doubtful first. None if nothing has looked for any."""
        if self.is_interpolated:
            return None
        if "influence" in self.steps and is_tested(self.ds):
            named = flagged(self.ds, level=LEVEL)
            return list(dict.fromkeys([*self.discounted, *named]))
        return self.discounted or None

    @lazy
    def discounted(self) -> list[Any]:
        """The sites that a site-wise fit down-weights, the lowest first."""
        if "fit_downweighted" not in self.ds:
            return []
        rows = np.flatnonzero(self.ds["fit_downweighted"].to_numpy())
        rows = rows[np.argsort(self.ds["fit_weight"].to_numpy()[rows], kind="stable")]
        return list(self.ds["site"].to_numpy()[rows].tolist())


def cases_of(ds: xr.Dataset) -> list[Case]:
    """A case for each label that has a fit."""
    labels = slices.labels(ds, slices.dims_of(ds, "fit", "predict"))
    found = (Case(label, slices.at(ds, label)) for label in labels)
    return [case for case in found if "fit" in case.steps]


def by_response(cases: list[Case]) -> list[list[Case]]:
    """The cases of each measurement."""
    found: dict[object, list[Case]] = {}
    for case in cases:
        found.setdefault(case.label.values.get(slices.RESPONSE), []).append(case)
    return list(found.values())


def which(some: list[Case], cases: list[Case]) -> Notice:
    """Some of the cases for a sentence, such as "year 1999 and 2000" or "7 of 18 years"."""
    if len(some) < len(cases) and len(some) <= 2:
        return slices.named(case.label for case in some)
    dims = [dim for dim in cases[0].label.values if dim != slices.RESPONSE]
    if len(by_response(cases)) > 1:
        dims.append(slices.RESPONSE)
    labels = notices.phrase("findings.labels", dim=dims[0] if len(dims) == 1 else None)
    if len(some) < len(cases):
        return notices.phrase("findings.some", count=len(some), total=len(cases), labels=labels)
    both = len(cases) == 2
    return notices.phrase(
        "findings.both" if both else "findings.all", total=len(cases), labels=labels
    )
