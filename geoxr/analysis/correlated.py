"""What the plan does otherwise for labels that are fitted together."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from geoxr import notices
from geoxr.arguments import as_list
from geoxr.broadcast.call import Call
from geoxr.broadcast.joint import joint_for
from geoxr.errors import refusal, warn
from geoxr.steps.fit import fit

# A rough surface and a smooth one, since each rival is a whole joint fit.
CANDIDATES = {"covariance": ["matern"], "kappa": [0.5, 1.5]}
# Each of these works through the whole fit many times, so it runs only if an option asks for it.
_SLOW = {
    "select": "criterion",
    "intervals": None,
    "lr_test": None,
    "influence": None,
    "bootstrap": "replicates",
}


def correlated_dims(ds: xr.Dataset, arguments: Mapping[str, Any]) -> list[str]:
    """The dimensions that `fit`'s arguments name, where True stands for the only one."""
    names = as_list(arguments["correlated"])
    call = Call.of(ds, "fit", arguments)
    if any(name is True or name == "" for name in names):
        free = [dim for dim in call.dims if dim not in arguments.get("shared", ())]
        if not call.dims:
            raise refusal("together.no_dimension")
        if len(free) > 1:
            raise refusal("together.which_dimension", dims=free, first=free[0])
        names = free or list(call.dims)
    # A wrong name is refused before any step runs.
    joint_for(Call.of(ds, "fit", {**arguments, "correlated": names}), fit)
    return names


def correlated_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, less the slow steps that nobody asked for."""
    idle = [
        name for name, key in _SLOW.items() if key not in options and name not in options["skip"]
    ]
    # Whoever names a covariance has no use for a choice among them.
    named = not options.keys().isdisjoint(("covariance", "kappa"))
    if steps := [name for name in idle if not (named and name == "select")]:
        warn(notices.note("together.skipped", steps=steps))
    return {**options, "skip": options["skip"] | set(idle)}
