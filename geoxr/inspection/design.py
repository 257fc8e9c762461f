"""The treatments and blocks of a first formula: as many as the data can tell apart."""

from collections.abc import Iterator

import numpy as np

from geoxr import notices
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.formula.parser import quoted
from geoxr.inspection.roles import MOST_RATES, Column, guesses
from geoxr.intake.column_names import Role, named_role
from geoxr.intake.repeats import groups
from geoxr.notices import Notice

# The residual degrees of freedom that the terms must leave for the covariance and the tests.
_FEWEST_SPARE = 6
# More levels than these make too slow a first try.
_MOST_COEFFICIENTS = 500
# A random term with more levels than this share of the plots can hardly be told from the noise.
_REPLICATED = 0.8


def factors(
    named: list[Column], blocks: list[str], fits: Integers
) -> tuple[list[Column], list[Column]]:
    """The treatments, and the blocks beside them. `fits` numbers each row's fit, or is −1."""
    rates = [each for each in named if each.role is Role.DOSE and len(each.sizes) <= MOST_RATES]
    treatments = list[Column]()
    for each in [*(each for each in named if each.role is Role.TREATMENT), *rates]:
        treatments += [each] * _can_fit([*treatments, each], fits)
    others = list[Column]()
    # Incomplete blocks are left to the spatial term, so the coarsest are enough.
    for each in sorted(named, key=lambda each: len(each.sizes)):
        if treatments and (each.name in blocks or (each.role is Role.BLOCK and not others)):
            others += [each] * _can_fit([*treatments, *others, each], fits)
    return treatments, others


def _can_fit(factors: list[Column], fits: Integers) -> bool:
    """Whether every fit can tell the factors' levels apart, with enough rows to spare."""
    complete = np.all([each.levels >= 0 for each in factors], axis=0)
    for fit in np.unique(fits[fits >= 0]):
        rows = (fits == fit) & complete
        levels = [np.unique(each.levels[rows], return_inverse=True)[1] for each in factors]
        if not rows.any() or not levels[-1].any():
            return False
        count = 1 + sum(each.max() for each in levels)
        if rows.sum() - count < _FEWEST_SPARE or count > _MOST_COEFFICIENTS:
            return False
        cells = np.unique(np.column_stack(levels), axis=0)
        matrix: Floats = np.hstack([np.eye(each.max() + 1)[each] for each in cells.T])
        if len(factors) > 1 and np.linalg.matrix_rank(matrix.T @ matrix, 1e-6) < count:
            return False
    return True


def across_trials(
    trials: list[Column], treatments: list[Column], named: list[Column], fits: Integers
) -> list[str]:
    """The terms of a series of trials: their means, their blocks, and the first treatment in each.

    That interaction is random, so that the treatments are compared over trials like these.
    """
    codes, label = [fits, *(each.levels for each in trials)], [quoted(e.name) for e in trials]
    blocks = sorted((e for e in named if e.role is Role.BLOCK), key=lambda each: len(each.sizes))
    terms = [term(trials[0]) if len(trials) == 1 else f"(1 | {':'.join(label)})"]
    for each in (*treatments[:1], *blocks[:1]):
        cells = groups([*codes, each.levels]).max() + 1
        if max(groups(codes).max(), each.levels.max()) + 1 < cells <= _REPLICATED * len(fits):
            terms.append(f"(1 | {':'.join([*label, quoted(each.name)])})")
    return terms


def is_unreplicated(column: Column) -> bool:
    """Whether most entries have one plot. As fixed effects, they would say nothing of the field."""
    return column.role is Role.TREATMENT and bool(np.median(column.sizes) == 1)


def term(column: Column) -> str:
    if is_unreplicated(column):
        return f"(1 | {quoted(column.name)})"
    return quoted(column.name) if column.is_text else f"C({quoted(column.name)})"


def remarks(
    treatments: list[Column], blocks: list[Column], named: list[Column], fits: Integers
) -> Iterator[Notice]:
    """What was guessed, and what the formula lacks."""
    if guessed := [each for each in treatments if named_role(each.name) is None]:
        yield notices.note("suggest.guessed", roles=guesses(guessed))
    if len(treatments) > 1 and blocks:
        yield notices.note("suggest.split_plot", block=quoted(blocks[0].name))
    cells = groups([fits, *(each.levels for each in treatments)])
    applied = [each for each in named if each.role in (Role.TREATMENT, Role.DOSE)]
    # Another spelling of a treatment in the formula is no loss.
    if left := [each for each in applied if groups([cells, each.levels]).max() > cells.max()]:
        yield notices.note("suggest.left_out", roles=guesses(left))
