"""What a user should be told about values that are a map already."""

from geoxr import notices
from geoxr.notices import Notice


def already_interpolated(names: list[str]) -> Notice:
    note = notices.note("tails.interpolated", names=names)
    return note.with_remedy(notices.remedy("tails.use_readings"))
