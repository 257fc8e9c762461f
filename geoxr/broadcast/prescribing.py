"""One prescription from the maps of several responses."""

from geoxr.broadcast.call import Call
from geoxr.broadcast.joint import Inputs, Joint, Results
from geoxr.broadcast.labels.slices import RESPONSE
from geoxr.steps.prescribe import COMMON, prescribe_together


def one_prescription(call: Call) -> Joint | None:
    """A rule may read any of the responses, so each season takes them together."""
    return Joint(_prescriptions, (RESPONSE,), COMMON) if RESPONSE in call.dims else None


def _prescriptions(inputs: Inputs) -> Results:
    return prescribe_together([ds for ds, _ in inputs], **inputs[0][1])
