"""Private: all that geoxr says, as values. Their text is made last, from the catalogue."""

from geoxr.notices.notice import (
    Name,
    Notice,
    caution,
    finding,
    name,
    note,
    phrase,
    remedy,
    verbatim,
    warning,
)
from geoxr.notices.wording import Wording

__all__ = [
    "Name",
    "Notice",
    "Wording",
    "caution",
    "finding",
    "name",
    "note",
    "phrase",
    "remedy",
    "verbatim",
    "warning",
]
