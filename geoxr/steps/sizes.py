"""The room that each large result needs, checked by its step and by a run before its first fit."""

from geoxr import limits, notices


def require_realizations(count: int, places: int) -> None:
    what = notices.phrase("simulation.realizations")
    remedy = notices.remedy("simulation.fewer_realizations")
    limits.require_room(what, count * places, "values", limits.SAMPLE_VALUES, remedy)


def require_thresholds(count: int, places: int) -> None:
    what = notices.phrase("simulation.chances")
    remedy = notices.remedy("simulation.fewer_thresholds")
    limits.require_room(what, count * places, "values", limits.SAMPLE_VALUES, remedy)


def require_replicates(count: int, width: int) -> None:
    """`count` is of all resamplings, and `width` the numbers that each replicate keeps."""
    what = notices.phrase("simulation.replicates")
    remedy = notices.remedy("simulation.fewer_replicates")
    limits.require_room(what, count * width, "values", limits.SAMPLE_VALUES, remedy)
