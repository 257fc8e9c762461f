"""The steps, each declared once.

A step called `name` is the function `name` of `steps/name.py`. `report/sections/name.py` shows its
results, and `schemas/v<since>/name.json` describes them. The records, the summary, the report, the
exports and the plan of `geoxr.analyze` take their lists from here.

``import geoxr`` reads this module, so an entry names a function by its path and does not import it.
"""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from geoxr import notices
from geoxr.notices import Notice

Stage = Literal["log", "data", "model", "map", "decision", "check", "long"]


@dataclass(frozen=True)
class Step:
    """What the rest of geoxr knows of a step without importing it.

    Attributes
    ----------
    stage
        When the plan runs it. Maps come before the checks and the long steps, since kriging is
        where a wrong option most often shows. A ``"check"`` that fails is skipped, so that it does
        not cost the user the rest. A ``"log"`` step comes before the formula is checked.
    waiting
        Its words for someone who waits.
    needs
        The step whose results it rests on.
    since
        The first archive format that has it.
    measures
        Its results that stand for measurements. A formula may name them, and they outlast its other
        results when sites are selected.
    lazy
        Whether its results may be too large to load.
    subject
        The argument that says what it is of, a formula or a column, if it has one. Its columns
        give the extra dimensions to run over.
    whole
        Whether it refits or perturbs the fit, and so needs all the labels that share one. It gets
        its label's `results.whole.Part`.
    linked
        Whether it predicts or tests, and so needs all the labels of a fit only if they are
        correlated. It gets its label's `results.whole.Part.linked`.
    joint, sharing
        Functions of a `broadcast.call.Call`. The first says whether the labels are taken together,
        and the second what they share when they are taken one by one.
    across
        The extra dimensions whose labels it takes together, for one result that is shown once.
    takes
        The options of `geoxr.analyze` that it takes, each with its own name for that argument.
    asked_by
        The option without which the plan leaves it out.
    check, room, defaults, obstacle
        Its part in the plan: functions of a `steps.request.Request`, which describes each.
    exports
        The files that it adds to an analysis's exports, each with the results that it holds.
    always_exported
        Whether an analysis writes those files without being asked to export, as they are its point.
    writer
        A function of the Dataset, a path and the file's name, which writes its own GIS files.
    polygons, table
        Functions of the Dataset that give its polygons, and the rows of its own CSV file.
    site_columns
        A function of one label's Dataset that gives more columns for the table of sites.
    """

    stage: Stage
    waiting: Notice
    needs: str | None = None
    since: int = 1
    measures: tuple[str, ...] = ()
    lazy: bool = False
    subject: str = ""
    whole: bool = False
    linked: bool = False
    joint: str = ""
    sharing: str = ""
    across: tuple[str, ...] = ()
    takes: Mapping[str, str] = field(default_factory=dict)
    asked_by: str | None = None
    check: str = ""
    room: str = ""
    defaults: str = ""
    obstacle: str = ""
    exports: Mapping[str, list[str]] = field(default_factory=dict)
    always_exported: bool = False
    writer: str = ""
    polygons: str = ""
    table: str = ""
    site_columns: str = ""


def _same(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


# In the order of a summary.
STEPS = {
    "clean": Step(
        "log",
        notices.phrase("harvest.waiting"),
        since=3,
        measures=("clean_yield", "clean_pass", "clean_raw_yield", "clean_reason"),
        takes=_same("crop delay moisture boundary units filters columns"),
        asked_by="clean",
        exports={"readings.csv": ["clean"]},
        writer="io.writing.readings.write_readings",
        table="io.writing.readings.reading_table",
    ),
    "describe": Step("data", notices.phrase("waiting.describe")),
    "select": Step(
        "model",
        notices.phrase("waiting.fit"),
        needs="fit",
        subject="formula",
        sharing="broadcast.joint.one_survey",
        takes=_same("criterion"),
        check="steps.select.plan_check",
        defaults="steps.select.plan_defaults",
    ),
    "fit": Step(
        "model",
        notices.phrase("waiting.fit"),
        subject="formula",
        sharing="broadcast.joint.one_survey",
        takes=_same("formula covariance kappa anisotropy boxcox family eta df mixing censored")
        | _same("structures error_sd within along method exclude neighbors shared correlated"),
    ),
    "anova": Step("check", notices.phrase("waiting.anova"), needs="fit", since=2, linked=True),
    "means": Step(
        "check",
        notices.phrase("waiting.means"),
        needs="fit",
        since=2,
        linked=True,
        takes={"means": "factor"},
        asked_by="means",
        check="steps.means.plan_check",
    ),
    "blups": Step(
        "check",
        notices.phrase("waiting.blups"),
        needs="fit",
        since=3,
        linked=True,
        takes={"blups": "term"},
        asked_by="blups",
        check="steps.blups.plan_check",
        exports={"blups.csv": ["blups"]},
        table="results.blup_table.exported",
    ),
    "optimum": Step(
        "decision",
        notices.phrase("optimum.waiting"),
        needs="fit",
        since=3,
        linked=True,
        takes={"optimum": "rate", "optimum_by": "by"} | _same("price cost"),
        asked_by="optimum",
        check="steps.optimum.plan_check",
    ),
    "intervals": Step(
        "check",
        notices.phrase("waiting.intervals"),
        needs="fit",
        since=2,
        whole=True,
        obstacle="steps.costs.many_parameters",
    ),
    "variogram": Step(
        "check",
        notices.phrase("waiting.variogram"),
        subject="variable",
        joint="broadcast.joint.cross_variograms",
        defaults="steps.variogram.plan_defaults",
    ),
    "lr_test": Step("check", notices.phrase("waiting.lr_test"), needs="fit", whole=True),
    "cross_validate": Step(
        "check",
        notices.phrase("waiting.cross_validate"),
        needs="fit",
        linked=True,
        takes={"cv_groups": "groups", "cv_buffer": "buffer"},
        check="steps.cross_validate.plan_check",
        defaults="steps.cross_validate.plan_defaults",
    ),
    "influence": Step(
        "check",
        notices.phrase("waiting.influence"),
        needs="fit",
        whole=True,
        defaults="steps.influence.plan_defaults",
        site_columns="io.writing.export.influence_columns",
    ),
    "deletion": Step(
        "check",
        notices.phrase("waiting.deletion"),
        needs="fit",
        whole=True,
        asked_by="deletion",
        obstacle="steps.deletion.plan_obstacle",
    ),
    "bootstrap": Step(
        "long",
        notices.phrase("waiting.bootstrap"),
        needs="fit",
        lazy=True,
        whole=True,
        takes=_same("replicates discard"),
        check="steps.bootstrap.plan_check",
        room="steps.bootstrap.plan_room",
        defaults="steps.bootstrap.plan_defaults",
        obstacle="steps.bootstrap.plan_obstacle",
    ),
    "predict": Step(
        "map",
        notices.phrase("waiting.predict"),
        needs="fit",
        linked=True,
        sharing="broadcast.joint.one_grid",
        takes=_same("at spacing boundary hold") | {"covariate": "covariates"},
        check="steps.predict.plan_check",
        room="steps.predict.plan_room",
        obstacle="steps.predict.plan_obstacle",
        exports={
            "map.tif": ["pred_response_mean"],
            "uncertainty.tif": ["pred_sd", "pred_response_lower", "pred_response_upper"],
        },
    ),
    "zones": Step(
        "map",
        notices.phrase("waiting.zones"),
        needs="predict",
        joint="broadcast.joint.common_zones",
        takes=_same("classes min_area crop_column") | {"zoning": "method"},
        check="steps.zones.plan_check",
        defaults="steps.zones.plan_defaults",
        obstacle="steps.zones.plan_obstacle",
        exports={"zones.gpkg": ["zones"]},
        polygons="io.writing.shapes.zone_shapes",
    ),
    "exceedance": Step(
        "decision",
        notices.phrase("waiting.exceedance"),
        needs="predict",
        since=2,
        sharing="broadcast.joint.named_responses",
        takes={"threshold": "thresholds"},
        asked_by="threshold",
        check="steps.exceedance.plan_check",
        room="steps.exceedance.plan_room",
        exports={"exceedance.tif": ["exceedance"]},
    ),
    "average": Step(
        "decision",
        notices.phrase("waiting.average"),
        needs="predict",
        since=2,
        linked=True,
        takes={"average": "areas"},
        asked_by="average",
        check="steps.average.plan_check",
        obstacle="steps.average.plan_obstacle",
        exports={"averages.gpkg": ["average"]},
        polygons="io.writing.shapes.average_shapes",
        table="io.writing.shapes.average_table",
    ),
    "simulate": Step(
        "decision",
        notices.phrase("waiting.simulate"),
        needs="predict",
        since=2,
        lazy=True,
        linked=True,
        takes=_same("realizations"),
        asked_by="realizations",
        check="steps.simulate.plan_check",
        room="steps.simulate.plan_room",
        defaults="steps.simulate.plan_defaults",
        exports={"realizations.tif": ["simulate"]},
    ),
    "prescribe": Step(
        "decision",
        notices.phrase("prescription.waiting"),
        needs="predict",
        since=3,
        joint="broadcast.prescribing.one_prescription",
        across=("response",),
        takes=_same("width min_area basis") | {"prescribe": "rules"},
        asked_by="prescribe",
        check="steps.prescribe.plan_check",
        room="steps.prescribe.plan_room",
        exports={"prescription.shp": ["prescribe"], "TASKDATA.zip": ["prescribe"]},
        always_exported=True,
        writer="io.writing.prescription.files.write",
        table="io.writing.prescription.files.cell_table",
    ),
    "plan": Step(
        "decision",
        notices.phrase("plan.waiting"),
        needs="predict",
        since=3,
        joint="broadcast.sampling.one_plan",
        takes={"plan": "count"},
        asked_by="plan",
        check="steps.plan.plan_check",
        exports={"plan.csv": ["plan"], "plan.gpx": ["plan"]},
        always_exported=True,
        writer="io.writing.waypoints.write_points",
        table="results.sampling.field_sheet",
    ),
}


def in_stages(*stages: Stage) -> list[str]:
    """The steps of these stages, stage by stage."""
    return [name for stage in stages for name, step in STEPS.items() if step.stage == stage]


def function(path: str) -> Callable[..., Any]:
    """The function that an entry names as "folder.module.function"."""
    module, _, name = f"geoxr.{path}".rpartition(".")
    found: Callable[..., Any] = getattr(importlib.import_module(module), name)
    return found
