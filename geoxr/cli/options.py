"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from geoxr import arguments, limits
from geoxr.analysis.options import SKIPPABLE
from geoxr.core.model import correlation, family
from geoxr.notices.languages import speaking
from geoxr.results.fit_options import AR1
from geoxr.results.observed import COUNT_FAMILIES
from geoxr.steps.candidate_fits import CRITERIA


def _speak(ctx: click.Context, _: object, given: str) -> None:
    # The outermost context lasts until the held warnings have been said.
    ctx.find_root().with_resource(speaking(arguments.language(given)))


LANGUAGE_OPTION = click.option(
    "--language",
    metavar="en|pt|es",
    default="en",
    callback=_speak,
    expose_value=False,
    help="That of the findings, the warnings and the report.",
)
READING_OPTIONS = [
    click.option("--x", help="The column of x, if its name is not a usual one."),
    click.option("--y", help="The column of y."),
    click.option("--crs", help="The coordinates' system, such as EPSG:31982, or local."),
    click.option("--site", help="The column of site labels."),
    click.option("--sheet", help="The workbook's sheet."),
    click.option("--layer", help="The GIS file's layer."),
    click.option("--na-values", multiple=True, help="A code for missing values. Repeatable."),
    click.option("--decimal", help="The decimal mark, where the file does not show it."),
    click.option("--separator", help="The character between cells, or tab or space."),
    click.option("--encoding", help="The text's encoding, if it is not a usual one."),
    click.option("--names", help="The columns of a file without a header, such as x,y,yield."),
    click.option(
        "--detection-limit",
        multiple=True,
        metavar="[COLUMN=]LIMIT",
        help="The limit of cells such as ND, which state none. Repeatable.",
    ),
]
JOINING_OPTIONS = [
    click.option(
        "--join",
        type=Path,
        multiple=True,
        metavar="FILE",
        help="A table, raster, point log or polygon map whose measurements to add. Repeatable. "
        'Its own options follow its name, as in "lab.xlsx::sheet=Results".',
    ),
    click.option("--on", multiple=True, help="The joined tables' column of labels. Repeatable."),
    click.option("--by", multiple=True, help="A column such as year, to make a dimension of."),
]
CLEANING_OPTIONS = [
    click.option("--crop", help="A yield log's crop, if the log does not name it."),
    click.option("--delay", metavar="SECONDS", help="The flow delay. By default it is estimated."),
    click.option(
        "--moisture", metavar="PERCENT|wet", help="That of the yields; by default the standard."
    ),
    click.option("--units", help="Those of the yields, such as bu/ac; t/ha by default."),
    click.option(
        "--filters",
        multiple=True,
        metavar="NAME=LIMIT",
        help="Change a filter, as in overlap=off or speed=0.7,1.3. Repeatable.",
    ),
    click.option(
        "--columns",
        multiple=True,
        metavar="ROLE=COLUMN",
        help='Name a column of the log, as in "flow=mass (lb/s)" or "swath=30 ft". Repeatable.',
    ),
]
PRESCRIBING_OPTIONS = [
    click.option(
        "--prescribe", type=Path, metavar="RULES", help="Prescribe rates by this TOML file's rules."
    ),
    click.option(
        "--width", type=click.FloatRange(0), help="Merge patches of a rate narrower than this."
    ),
    click.option(
        "--basis",
        type=click.Choice(["map", "expected"]),
        help="Apply the rules to the map, as by default, or average them over its error.",
    ),
    click.option(
        "--min-area",
        type=click.FloatRange(0),
        help="Merge patches below this area, in hectares if the unit is known.",
    ),
]
ANALYSIS_OPTIONS = [
    click.option("--formula", help='The model, such as "yield ~ P + K".'),
    click.option(
        "--out",
        type=Path,
        metavar="DIR",
        default="geoxr-results",
        show_default=True,
        help="The folder to write to.",
    ),
    click.option("--each", metavar="COLUMN", help="Analyze each field of this column on its own."),
    click.option("--export", is_flag=True, help="Also write the map, zones and sites for a GIS."),
    click.option("--verbose", "-v", is_flag=True, help="Print every table and warning."),
    click.option("--clean", is_flag=True, help="Clean a yield log first, for clean_yield."),
    *CLEANING_OPTIONS,
    click.option(
        "--covariance",
        type=click.Choice([*correlation.NAMES, AR1]),
        help="By default it is selected. ar1 is for plots on a grid.",
    ),
    click.option("--kappa", metavar="K|estimate", help="The Matérn model's smoothness."),
    click.option(
        "--anisotropy",
        metavar="[estimate|none|ANGLE,RATIO]",
        is_flag=False,
        flag_value="estimate",
        help="By default it is kept where the evidence is clear.",
    ),
    click.option(
        "--boxcox",
        metavar="[estimate|POWER]",
        is_flag=False,
        flag_value="estimate",
        help="Transform a skewed, positive response.",
    ),
    click.option("--structures", type=int, help="Nested spatial terms, from 1 to 3."),
    click.option("--error-sd", metavar="COLUMN", help="Each site's known standard error."),
    click.option("--along", metavar="COLUMN", help="The passes, whose errors stay off the map."),
    click.option(
        "--within",
        multiple=True,
        metavar="COLUMN",
        help="Its levels are separate trials or fields. Repeatable.",
    ),
    click.option(
        "--criterion",
        type=click.Choice(CRITERIA),
        help="What selects the covariance; aic by default.",
    ),
    click.option(
        "--family",
        type=click.Choice([*family.NAMES, *COUNT_FAMILIES]),
        help="The errors, or the kind of count; gaussian by default.",
    ),
    click.option(
        "--censored",
        metavar="COLUMN",
        help="It is -1 where the true value is below the response, and 1 where above; "
        "--censored=-COLUMN reverses that. Cells such as <0.1 need no option.",
    ),
    click.option("--eta", type=float, help="The shape of the t or slash family."),
    click.option("--df", type=float, help="The t family's degrees of freedom."),
    click.option("--robust", is_flag=True, help="Resist outliers, with heavy tails site by site."),
    click.option(
        "--shared",
        multiple=True,
        metavar="NAME",
        help="One covariance for all the labels of this dimension, or the levels of --within.",
    ),
    click.option(
        "--correlated",
        multiple=True,
        metavar="[NAME]",
        is_flag=False,
        flag_value="",
        help="Fit the responses, or the labels of this dimension, together (cokriging).",
    ),
    click.option(
        "--method",
        type=click.Choice(["ml", "reml"]),
        help="By default reml for a trial, and else ml.",
    ),
    click.option("--exclude", multiple=True, help="Site labels to leave out, separated by commas."),
    click.option(
        "--neighbors", metavar="M|exact|auto", help="Vecchia's neighbours; auto by default."
    ),
    click.option("--means", metavar="FACTOR", help="Compare the adjusted means of its levels."),
    click.option("--blups", metavar="TERM", help="Predict and rank a random term's levels."),
    click.option("--optimum", metavar="COLUMN", help="Find the most profitable of its rates."),
    click.option("--price", type=float, help="What one unit of the response earns."),
    click.option("--cost", type=float, help="What one unit of the rate costs."),
    click.option("--optimum-by", metavar="FACTOR", help="Also give each of its zones an optimum."),
    click.option("--replicates", type=int, help="For each resampling. The default suits the size."),
    click.option(
        "--seed", type=int, help="The seed of all that is random. By default one is drawn."
    ),
    click.option(
        "--discard/--no-discard",
        default=None,
        help="Drop replicates whose range exceeds the field.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="A dask.distributed scheduler to run on."),
    click.option("--spacing", type=float, help="The map's cell size."),
    click.option(
        "--boundary",
        type=Path,
        metavar="FILE",
        help="A file with the field's outline, or the word samples for the ground that they cover.",
    ),
    click.option(
        "--at",
        type=Path,
        metavar="FILE",
        help="A file of points, or a raster such as a GeoTIFF, with the covariates.",
    ),
    click.option(
        "--covariate",
        type=Path,
        multiple=True,
        metavar="FILE",
        help="A raster, point log or polygon map that gives the map its covariates. Repeatable.",
    ),
    click.option(
        "--hold",
        multiple=True,
        metavar="NAME=VALUE",
        help="Map a covariate at one value. Repeatable.",
    ),
    click.option(
        "--zoning",
        type=click.Choice(["equal", "quantile", "kmeans", "stability"]),
        help="How zones are found; equal by default.",
    ),
    click.option("--crop-column", metavar="COLUMN", help="Each site's crop, for stability zones."),
    click.option(
        "--classes", type=click.IntRange(1, 100), help="The number of zones; 5 by default."
    ),
    *PRESCRIBING_OPTIONS,
    click.option(
        "--threshold",
        metavar="[RESPONSE=]VALUE",
        multiple=True,
        help="Map the chance of exceeding it, for every response or for one. Repeatable.",
    ),
    click.option(
        "--average",
        metavar="all|zones|FILE",
        help="Give the mean of the map, each zone or each polygon.",
    ),
    click.option(
        "--realizations",
        type=click.IntRange(1, limits.REALIZATIONS),
        help="Simulate the field this many times.",
    ),
    click.option(
        "--plan",
        type=click.IntRange(1, limits.PLAN_SAMPLES),
        help="Place this many new samples where they most improve the map.",
    ),
    click.option("--cv-groups", metavar="COLUMN", help="Cross-validate by leaving out its groups."),
    click.option(
        "--cv-buffer",
        type=click.FloatRange(0),
        help="Also leave out the sites within this distance.",
    ),
    click.option("--deletion", is_flag=True, help="Also refit without each site in turn."),
    click.option(
        "--skip",
        multiple=True,
        metavar="STEPS",
        help=f"Steps to leave out, separated by commas: {', '.join(SKIPPABLE)}.",
    ),
]


def typed(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave, less those that click fills with nothing."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def with_options(options: list[Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate
