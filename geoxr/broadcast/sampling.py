"""One sampling plan for all the labels."""

from functools import partial

from geoxr.broadcast.call import Call
from geoxr.broadcast.joint import Inputs, Joint, Results
from geoxr.broadcast.labels.slices import Dims
from geoxr.steps import plan


def one_plan(call: Call) -> Joint | None:
    """One set of new samples serves all the maps."""
    return Joint(partial(_plans, call.dims), call.dims, plan.COMMON) if call.dims else None


def _plans(dims: Dims, inputs: Inputs) -> Results:
    return plan.plans([ds for ds, _ in inputs], dims, **inputs[0][1])
