"""The steps, each declared once.

A step called `name` is the function `name` of `steps/name.py`. `report/sections/name.py` shows its
results, and `schemas/v<since>/name.json` describes them. The accessor, the records, the summary,
the report and the command take their lists from here.
"""

from typing import Literal, NamedTuple

Stage = Literal["model", "map", "decision", "check", "long"]


class Step(NamedTuple):
    """What the rest of geoxr knows of a step without importing it.

    `stage` says when the command runs it. A ``"check"`` that cannot run is skipped, so that it
    does not cost the user the rest. A ``"decision"`` runs only on request.
    `needs` is the step whose results it rests on, `plots` names
    its methods of ``ds.spatlm.plot`` as "module.function", and `since` is the first archive
    format that has it. The results of a `lazy` step may be too large to load.
    """

    stage: Stage
    needs: str | None = None
    plots: str = ""
    since: int = 1
    lazy: bool = False


# In the order of a summary.
STEPS = {
    "describe": Step("model", plots="explore.boxplot explore.postplot"),
    "select": Step("model", "fit"),
    "fit": Step("model", plots="effects.effects checks.qq checks.weights"),
    "anova": Step("check", "fit", since=2),
    "means": Step("check", "fit", "means.means", since=2),
    "intervals": Step("check", "fit", since=2),
    "variogram": Step("check", plots="explore.variogram"),
    "lr_test": Step("check", "fit"),
    "cross_validate": Step("check", "fit", "checks.cross_validation"),
    "influence": Step("check", "fit", "stability.influence stability.influence_map"),
    "deletion": Step("check", "fit"),
    "bootstrap": Step("long", "fit", "stability.bootstrap", lazy=True),
    "predict": Step("map", "fit", "maps.map maps.compare"),
    "zones": Step("map", "predict", "maps.zones"),
    "exceedance": Step("decision", "predict", "decisions.exceedance", since=2),
    "average": Step("decision", "predict", "decisions.average", since=2),
    "simulate": Step("decision", "predict", "decisions.realizations", since=2, lazy=True),
}


def in_stages(*stages: Stage) -> list[str]:
    """The steps of these stages, stage by stage."""
    return [name for stage in stages for name, step in STEPS.items() if step.stage == stage]
