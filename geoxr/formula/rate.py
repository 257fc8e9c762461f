"""A rule's expression: the language of a formula's terms, with where, min and max."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from geoxr.errors import GeoxrError, refusal
from geoxr.formula.expression import ELEMENTWISE, Expression, function_named
from geoxr.formula.parser import parse_expression

_CHOICES = ("where", "min", "max")
FUNCTIONS = (*_CHOICES, *ELEMENTWISE)


def parse_rate(text: str) -> "Rate":
    """A checked expression, which is interpreted and never run as Python.

    >>> parse_rate("where(V < 60, max(70 - V, 15), 0)").evaluate({"V": np.array([40, 58, 65])}, {})
    array([30., 15.,  0.])
    """
    rate = parse_expression(text, Rate)
    assert isinstance(rate, Rate)
    return rate


@dataclass(frozen=True, eq=False)
class Rate(Expression):
    """It may be a constant. A cell's rate depends on that cell alone, so no function learns."""

    needs_column = False

    @staticmethod
    def function_named(name: str) -> str:
        try:
            plain = name if name in _CHOICES else function_named(name)
        except GeoxrError:
            plain = name
        if plain not in FUNCTIONS:
            raise refusal("rules.unknown_function", name=name, functions=FUNCTIONS)
        return plain

    def comparisons(self) -> Iterator[tuple[str, Any]]:
        """Each column that is compared with a constant, and that constant."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare):
                sides = node.left, node.comparators[0]
                for one, other in (sides, sides[::-1]):
                    name = self.columns.get(getattr(one, "id", ""))
                    if name and isinstance(other, ast.Constant):
                        yield name, other.value

    def _value(self, node: ast.expr, data: Mapping[str, Any], learnt: dict[int, Any]) -> Any:
        name = self._function(node)
        if isinstance(node, ast.Call) and name in _CHOICES:
            if node.keywords or (len(node.args) != 3 if name == "where" else len(node.args) < 2):
                raise refusal("rules.bad_call", function=name)
            values = [self._number(each, data, learnt) for each in node.args]
            if name == "where":
                return np.where(np.isnan(values[0]), np.nan, np.where(*values))
            return reduce(np.minimum if name == "min" else np.maximum, values)
        value = super()._value(node, data, learnt)
        if isinstance(node, ast.Compare):
            # What is undefined must not pass for false.
            for side in (node.left, *node.comparators):
                if not isinstance(side, ast.Name | ast.Constant):
                    value = np.where(np.isnan(self._number(side, data, learnt)), np.nan, value)
        return value
