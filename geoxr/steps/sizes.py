"""The room that each large result needs, checked by its step and by a run before its first fit."""

from geoxr import limits


def require_realizations(count: int, places: int) -> None:
    remedy = "Ask for fewer, use a larger spacing, or stream them with compute=False"
    limits.require_room("The realizations", count * places, "values", limits.SAMPLE_VALUES, remedy)


def require_thresholds(count: int, places: int) -> None:
    what, remedy = "The chances of exceedance", "Give fewer thresholds, or use a larger spacing"
    limits.require_room(what, count * places, "values", limits.SAMPLE_VALUES, remedy)


def require_replicates(count: int, width: int) -> None:
    """`count` is of all resamplings, and `width` the numbers that each replicate keeps."""
    remedy = "Ask for fewer, leave keep_samples off, or stream them with compute=False"
    limits.require_room("The replicates", count * width, "values", limits.SAMPLE_VALUES, remedy)
