"""What the plan does otherwise for a trial on plots."""

from collections.abc import Mapping
from typing import Any

from geoxr import notices
from geoxr.catalog import STEPS, in_stages
from geoxr.errors import warn
from geoxr.results.fit_options import AR1
from geoxr.results.sample import Sample
from geoxr.results.trial import Trial
from geoxr.steps import candidates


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
    own = {name: value for name, value in own.items() if value}
    idle = _idle_in_a_series(options) - options["skip"] if "within" in options else set()
    if idle:
        steps = [name for name in STEPS if name in idle]
        warn(notices.note("analysis.skipped_series", steps=steps, map="predict" in idle))
    return own | dict(options) | {"skip": options["skip"] | idle}


def _idle_in_a_series(options: Mapping[str, Any]) -> set[str]:
    """A map would show one trial of several, and each likelihood ratio would refit them all."""
    mapped = set(in_stages("map", "decision")) - {"optimum"}
    mapping = [key for name in mapped for key in STEPS[name].takes]
    idle = set() if options.keys() & {*mapping, "export"} - {"seed"} else {"predict", "zones"}
    # Without the F tests, the likelihood ratios are the only ones.
    return idle if "anova" in options["skip"] else idle | {"lr_test"}


def trial_candidates(
    trial: Trial, options: Mapping[str, Any], usual: Mapping[str, Any]
) -> dict[str, Any]:
    """AR1 × AR1 beside the `usual` arguments of `select`, or for a series beside fewer."""
    if not trial.on_grid or options.get("anisotropy"):
        return {}
    if "within" not in options:
        lists = {"covariance": ["matern"]} | candidates.lists_of(usual)
        return {"covariance": [*lists["covariance"], AR1], "kappa": lists["kappa"]}
    # With parameters for each of several trials, the rivals would take minutes.
    if "shared" not in options:
        return {"covariance": [AR1], "kappa": [0.5]}
    return {"covariance": [AR1, "matern"], "kappa": [0.5, 1.5]}
