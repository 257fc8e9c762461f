"""What geoxr said, by code and figures, so that no test rests on a sentence."""

import contextlib
import warnings
from unittest import mock

import pytest

import geoxr
from geoxr.notices import Wording
from geoxr.results import record


@contextlib.contextmanager
def refused(code, **figures):
    """The block raises the error of this code, with these among its figures."""
    with pytest.raises(geoxr.GeoxrError) as caught:
        yield caught
    assert caught.value.code == code, f"{caught.value.code}: {caught.value}"
    assert {name: caught.value.notice.figures.get(name) for name in figures} == figures


@contextlib.contextmanager
def heard():
    """Gives a mapping, which after the block has the figures of each warning, by its code."""
    found = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", geoxr.GeoxrWarning)
        yield found
    own = (each.message for each in caught if isinstance(each.message, geoxr.GeoxrWarning))
    found |= {each.code: each.notice.figures for each in own}


@contextlib.contextmanager
def warned(code, **figures):
    """The block warns with this code, and with these among its figures."""
    with heard() as found:
        yield
    assert code in found, list(found)
    assert {name: found[code].get(name) for name in figures} == figures


def stored(ds, step):
    """The notes and warnings in a step's record, by code."""
    return {each.code: each for each in record.notices_of(record.require(ds, step))}


@contextlib.contextmanager
def worded():
    """Gives the figures, by code, of each notice that the block puts in words, as commands do."""
    found, text = {}, Wording.text

    def recording(wording, notice):
        if hasattr(notice, "code"):
            found[notice.code] = notice.figures
        return text(wording, notice)

    with mock.patch.object(Wording, "text", recording):
        yield found


class Count:
    """Equals any list of so many items."""

    def __init__(self, count):
        self.count = count

    def __eq__(self, items):
        return len(items or ()) == self.count

    __hash__ = None
