"""The measurement inside a formula's left side, and the transform around it."""

import ast
import math
from dataclasses import replace

from geoxr.core.model.transform import Link
from geoxr.formula.expression import Expression

_LOG = Link("power")
_FUNCTIONS = {
    "I": [],
    "log": [_LOG],
    "log2": [_LOG, Link("line", 1 / math.log(2))],
    "log10": [_LOG, Link("line", 1 / math.log(10))],
    "log1p": [Link("line", 1, 1), _LOG],
    "sqrt": [Link("power", power=0.5), Link("line", 0.5, 1)],
    "arcsin": [Link("arcsin")],
}


def unwrapped(response: Expression, *, boxcox: bool = False) -> tuple[Expression, list[Link]]:
    """What is left when all that can be undone is taken off, and the links that lead back.

    A response that is only rescaled is in the units that the user chose, and stays whole. One
    that is shifted for `boxcox` to have positive values does not.

    >>> from geoxr.formula.parser import parse_expression
    >>> [unwrapped(parse_expression(text))[0].label for text in ("log(K + 1)", "I(K / 10)")]
    ['K', 'I(K / 10)']
    """
    node, links = response.tree, list[Link]()
    while found := _outermost(response, node):
        node, links = found[0], found[1] + links
    if all(link.kind == "line" and not (boxcox and link.shift) for link in links):
        return response, []
    return response.part(node), links


def _outermost(response: Expression, node: ast.expr) -> tuple[ast.expr, list[Link]] | None:
    if isinstance(node, ast.Call) and len(node.args) == 1:
        links = _FUNCTIONS.get(response.functions.get(getattr(node.func, "id", ""), ""))
        return None if links is None else (node.args[0], links)
    if isinstance(node, ast.UnaryOp):
        return node.operand, [Link("line", -1 if isinstance(node.op, ast.USub) else 1)]
    if not isinstance(node, ast.BinOp):
        return None
    left, right = (_constant(response, side) for side in (node.left, node.right))
    kind = type(node.op)
    if right:
        lines = {ast.Add: (1, right), ast.Sub: (1, -right), ast.Mult: (right, 0)}
        lines[ast.Div] = 1 / right, 0
        return node.left, [Link("line", *lines[kind])] if kind in lines else _raised(right)
    if left and kind is ast.Div:
        return node.right, [*_raised(-1), Link("line", left)]
    if left and kind is not ast.Pow:
        lines = {ast.Add: (1, left), ast.Sub: (-1, left), ast.Mult: (left, 0)}
        return node.right, [Link("line", *lines[kind])]
    return None


def _raised(power: float) -> list[Link]:
    return [Link("power", power=power), Link("line", power, 1)]


def _constant(response: Expression, node: ast.expr) -> float | None:
    if any(getattr(each, "id", None) in response.columns for each in ast.walk(node)):
        return None
    return float(replace(response, tree=node).evaluate({}, {}))
