"""The steps that the plan leaves out where a model has many parameters."""

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.notices import Notice
from geoxr.results.state import WORKING, stored_options
from geoxr.steps.request import Request, fitted_sites

# A step that refits for each parameter or term climbs in all the parameters each time, so its time
# grows with their square. With no more than the first number, it suits a field of any size. The
# second bounds parameters² × sites, at about ten seconds.
_FEW_PARAMETERS, _MOST_WORK = 6, 40_000
# Each coefficient and random effect adds to every refit too.
_MOST_EFFECTS = 200
# Counts and limits factorize several times for each step of a climb, which is slow beyond this.
MOST_LATENT_SITES = 500


def many_parameters(request: Request) -> Notice | None:
    """Why a step that refits many times is left out of a model with further terms or counts."""
    fits, sites = slices.required(request.ds, "fit"), fitted_sites(request.ds)
    if sites > MOST_LATENT_SITES and any(WORKING[0] in part for _, part in fits):
        return notices.note("latent.skipped_slow", step=request.step, sites=sites)
    if request.options.keys().isdisjoint(("within", "structures", "error_sd", "along")):
        return None
    count = max(len(stored_options(part).model().parameters) for _, part in fits)
    quick = count <= _FEW_PARAMETERS or count**2 * sites <= _MOST_WORK
    effects = max(part.sizes["parameter"] + part.sizes.get("fit_level", 0) for _, part in fits)
    if quick and effects <= _MOST_EFFECTS:
        return None
    return notices.note("analysis.skipped_many_parameters", step=request.step, parameters=effects)
