"""What geoxr said, by code and figures, so that no test rests on a sentence."""

import contextlib
import warnings

import pytest

import geoxr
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
