"""Private: all that geoxr says, as values. Their text is made last, from the catalogue."""

from geoxr.notices.notice import Notice, caution, finding, note, phrase, remedy, verbatim, warning
from geoxr.notices.wording import Wording

__all__ = [
    "Notice",
    "Wording",
    "caution",
    "finding",
    "note",
    "phrase",
    "remedy",
    "verbatim",
    "warning",
]
