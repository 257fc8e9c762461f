"""What the tests of intake need, beside `tests.said`, to check a notice."""

import contextlib

import pytest

from geoxr import GeoxrWarning, notices


def row(number):
    """The figure that names a row of a table."""
    return notices.phrase("column.row", number=number)


@contextlib.contextmanager
def advised(code, **figures):
    """The block gives a warning with this remedy."""
    with pytest.warns(GeoxrWarning) as caught:
        yield caught
    assert notices.remedy(code, **figures) in [each.message.notice.remedy for each in caught]
