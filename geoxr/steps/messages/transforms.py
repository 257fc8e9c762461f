"""Which of the usual transforms to advise for a response, in words that can be typed."""

import ast
import math
import re

import numpy as np

from geoxr import notices
from geoxr.core import skew
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.parser import parse_expression, quoted
from geoxr.notices import Notice
from geoxr.results.sample import Sample, response_values
from geoxr.results.state import State

# The Box–Cox power that each function of a formula stands for.
_POWERS = {"log": 0.0, "log2": 0.0, "log10": 0.0, "log1p": 0.0, "sqrt": 0.5, "I": 1.0}
# What is added before a log is at least this share of the mean, lest zeros become outliers.
_LEAST_SHIFT = 0.03


def advised_transform(state: State, gaussian: Fitted, most: float = math.inf) -> Notice | None:
    """The remedy that names a better scale, by a power of at most `most`, or None if there is none.

    A response that is transformed already gets another transform of its quantity, never a second
    one on top of the first.
    """
    if state.fitted.model.estimates(POWER):
        return None
    inner, plain, values, power = _quantity(state.sample)
    if state.fitted.field.power is not None:
        return notices.remedy("tails.boxcox" if power == 1 else "tails.boxcox_on", base=plain)
    shift = _shift(values)
    # Beyond these, a power of shifted values would hang on the arbitrary shift.
    least, most = (0, min(most, 1)) if shift else (-math.inf, most)
    better = skew.better_power(gaussian, values + shift, power, least, most)
    if better is None:
        return None
    shifted = f"{inner} + {np.format_float_positional(shift, trim='-')}" if shift else inner
    if better == 1:
        return notices.remedy(
            "tails.without_root" if power else "tails.without_log", response=plain
        )
    base, same = f"I({shifted})" if shift else plain, power == 1 and not shift
    if better not in (0, 0.5):
        return notices.remedy("tails.boxcox" if same else "tails.boxcox_on", base=base)
    root = f"sqrt({shifted if values.min() < 0 else inner})"
    named = root if better else f"log({shifted})"
    return notices.remedy(
        "tails.transform" if same else "tails.transform_of", response=named, base=base
    )


def _quantity(sample: Sample) -> tuple[str, str, Floats, float]:
    """What the response is a power of: as an argument, as a response, its values, and the power."""
    response, power = sample.formula.response, 1.0
    text = quoted(response.column) if response.column else response.label
    call = re.fullmatch(r"(?:\w+\.)?(\w+)\((.*)\)", text)
    if call and isinstance(response.tree, ast.Call) and call[1] in _POWERS:
        power = _POWERS[call[1]]
        text = call[2] if power == 1 else re.sub(r" \+ [\d.]+$", "", call[2])
    inner = parse_expression(f"I({text})")
    assert isinstance(inner.tree, ast.Call)
    plain = text if isinstance(inner.tree.args[0], ast.Name | ast.Call) else f"I({text})"
    return text, plain, response_values(inner, sample.data, str), power


def _shift(values: Floats) -> float:
    """A round number to add, so that all values are positive."""
    low = float(values.min())
    if low > 0:
        return 0.0
    # The smallest value that was reported stands for the zeros, which makes it 1 for counts.
    margin = max(float(values[values > low].min()) - low, _LEAST_SHIFT * (values.mean() - low))
    digits = -math.floor(math.log10(margin) + 1e-9)
    return round(math.ceil((margin - low) * 10.0**digits - 1e-6) / 10.0**digits, digits)
