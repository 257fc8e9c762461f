"""The one entry point for fitting a model to a field."""

from geoxr.core import search
from geoxr.core.arrays import Flags
from geoxr.core.field import Field
from geoxr.core.fitted import Fitted
from geoxr.core.model import Covariance, Model
from geoxr.core.problem import Problem
from geoxr.core.sitewise import search as sitewise
from geoxr.core.solver import Solver


def estimate(
    field: Field,
    model: Model,
    solver: Solver,
    *,
    start: Covariance | None = None,
    hot_spot: Flags | None = None,
) -> Fitted:
    """The fit at the likelihood's global maximum, or at the one nearest to `start`.

    `hot_spot` names the sites that a site-wise fit must trust, in place of finding them.
    """
    if model.sitewise:
        return sitewise.fit(field, model, solver, start, hot_spot)
    starts = None if start is None else search.starting_point(start)
    top = search.maximize(Problem(field, model, solver), starts)
    return Fitted(field, model, solver, top.covariance, None, top.converged, top.jet)
