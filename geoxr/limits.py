"""Sizes past which geoxr refuses at once, rather than exhaust memory or run for days."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from geoxr.errors import refusal
from geoxr.notices import Notice

FILE_BYTES = 2 * 1024**3
SHEET_CELLS = 5_000_000
LONG_CELLS = 200_000_000
FORMULA_CHARACTERS = 4_000
FORMULA_TERMS = 500
DESIGN_COLUMNS = 1_000
RANDOM_LEVELS = 2_000
GROUNDS = 100
DESIGN_CELLS = 200_000_000
EXACT_SITES = 10_000
NEIGHBOR_LINKS = 200_000_000
NEIGHBORS = 1_000
DELETION_SITES = 5_000
GRID_CELLS = 25_000_000
REPLICATES = 1_000_000
SAMPLE_VALUES = 500_000_000
CANDIDATES = 1_000
VARIOGRAM_BINS = 1_000
PERMUTATIONS = 9_999
CHUNKS = 20_000
CLASSES = 100
BUFFER_PAIRS = 50_000_000
PRODUCTS = 50
AREAS = 10_000
REALIZATIONS = 100_000
SIMULATED_PLACES = 5_000_000
PLAN_SAMPLES = 1_000
PLAN_VALUES = 100_000_000
FIRST_SAMPLES = 5_000

_labels = ContextVar("labels", default=1)


@contextmanager
def for_labels(count: int) -> Iterator[None]:
    """In this block, one label's result stands for `count` of its size, which are held together."""
    token = _labels.set(count)
    try:
        yield
    finally:
        _labels.reset(token)


def require_room(what: Notice, size: float, unit: str, limit: int, remedy: Notice) -> None:
    """Refuse a result of this size for each label, if all of them together pass the limit.

    `what` names the result, `unit` is "values" or "cells", and `remedy` is a whole sentence.
    """
    labels = _labels.get()
    if (total := size * labels) > limit:
        raise refusal(
            "limit.too_large",
            what=what,
            size=round(total) if total < 1e15 else float(total),
            unit=unit,
            labels=labels,
            limit=limit,
            remedy=remedy,
        )
