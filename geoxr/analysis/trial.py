"""What the plan does otherwise for a trial on plots."""

from collections.abc import Mapping
from typing import Any

from geoxr import notices
from geoxr.catalog import STEPS, in_stages
from geoxr.errors import warn
from geoxr.results.fit_options import AR1
from geoxr.results.sample import Sample
from geoxr.results.trial import Trial


def trial_of(samples: list[Sample]) -> Trial | None:
    """The trial that every label is, if they all rank the same factors."""
    found = [Trial.of(each) for each in samples]
    trials = [each for each in found if each]
    if len(trials) < len(found) or len({(each.fixed, each.random) for each in trials}) != 1:
        return None
    return min(trials, key=lambda each: each.on_grid)


def trial_options(trial: Trial, options: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options, and a trial's own where the user left them open."""
    own = {"means": trial.fixed, "blups": trial.random}
    # ML takes the treatments' means as known, and so finds too little variance. All candidates have
    # the same fixed terms, so REML's likelihoods compare. It is not defined for heavy tails.
    if options.get("family", "gaussian") == "gaussian":
        own["method"] = "reml"
    mapping = [key for name in in_stages("map", "decision") for key in STEPS[name].takes]
    mapped = options.keys() & {*mapping, "export"} or options["also"] & {"predict", "zones"}
    idle = {"lr_test"} | (set() if mapped else {"predict", "zones"})
    idle |= set() if "replicates" in options else {"bootstrap"}
    # Without the F tests, the likelihood ratios are the only ones.
    idle -= (
        options["also"] | options["skip"] | ({"lr_test"} if "anova" in options["skip"] else set())
    )
    if idle:
        steps = [name for name in STEPS if name in idle]
        example = "predict" if "predict" in idle else steps[-1]
        warn(notices.note("trial.skipped_for_trial", steps=steps, example=example))
    own = {name: value for name, value in own.items() if value}
    return own | dict(options) | {"skip": options["skip"] | idle}


def trial_candidates(trial: Trial, options: Mapping[str, Any]) -> dict[str, Any]:
    """AR1 × AR1 beside a rough and a smooth surface. A trial is too small to tell more apart."""
    if not trial.on_grid or options.get("anisotropy"):
        return {}
    # With parameters for each of several trials, the rivals would take minutes.
    if "within" in options and "shared" not in options:
        return {"covariance": [AR1], "kappa": [0.5]}
    return {"covariance": [AR1, "matern"], "kappa": [0.5, 1.5]}
