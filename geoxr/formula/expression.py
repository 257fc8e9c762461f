"""One factor of a formula, such as ``log(zinc)``. It is interpreted here, never run as Python."""

import ast
import copy
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from geoxr.errors import GeoxrError, refusal

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "I": lambda values: values,
    **{name: getattr(np, name) for name in ["log", "log2", "log10", "log1p", "exp", "sqrt", "abs"]},
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "arcsin"]},
}
# These learn from the fitted sites, and apply what they learnt to other places.
_LEARNING = ("center", "scale", "poly", "bs")
_SYNONYMS = {"factor": "C", "as.factor": "C", "asin": "arcsin", "standardize": "scale", "ln": "log"}
_SYNONYMS |= {"contr.treatment": "Treatment"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Name, ast.Constant)
_HIGHEST_DEGREE = 50
FUNCTIONS = (*ELEMENTWISE, *_LEARNING, "C")


def function_named(name: str) -> str:
    """The allowed function that a name means."""
    plain = name.removeprefix("np.").removeprefix("numpy.")
    plain = _SYNONYMS.get(plain, plain)
    if plain not in (*FUNCTIONS, "Treatment", "cbind", "offset"):
        raise refusal("formula.unknown_function", name=name, functions=FUNCTIONS)
    return plain


@dataclass(frozen=True, eq=False)
class Expression:
    """A syntax tree whose names stand for `columns` or for allowed functions."""

    label: str
    tree: ast.expr
    columns: dict[str, str]
    functions: dict[str, str]

    needs_column: ClassVar[bool] = True

    @staticmethod
    def function_named(name: str) -> str:
        """The function that a name means in this kind of expression."""
        return function_named(name)

    def __post_init__(self) -> None:
        for node in ast.walk(self.tree):
            if not isinstance(node, (*_SYNTAX, *_OPERATORS, ast.Load)):
                raise self._fault("term.not_allowed")
        if self.needs_column and not self.columns:
            raise self._fault("term.no_column")

    @property
    def is_factor(self) -> bool:
        """Whether this is C(...)."""
        return self._function(self.tree) == "C"

    @property
    def column(self) -> str | None:
        """The column that this is, plainly or as C(column)."""
        node = self.tree
        if isinstance(node, ast.Call) and self.is_factor and node.args:
            node = node.args[0]
        return self.columns.get(node.id) if isinstance(node, ast.Name) else None

    @property
    def reference(self) -> Any:
        """The level that C(column, "level") or C(column, Treatment("level")) compares with."""
        if not (isinstance(self.tree, ast.Call) and self.is_factor):
            return None
        options = self._options(self.tree, "reference", "base", skip=1)
        if options and self._function(options[0]) == "Treatment":
            options = self._options(options[0], "reference", "base", skip=0)
        if len(options) > 1 or not all(isinstance(node, ast.Constant) for node in options):
            raise self._fault("term.bad_factor")
        return options[0].value if options else None

    def arguments(self, function: str) -> list[Self]:
        """What this calls the function on, or else itself."""
        if not (isinstance(self.tree, ast.Call) and self._function(self.tree) == function):
            return [self]
        return [self.part(node) for node in self.tree.args] or [self]

    def part(self, node: ast.expr) -> Self:
        """One of the tree's nodes, as an expression."""
        named = copy.deepcopy(node)
        for each in ast.walk(named):
            if isinstance(each, ast.Name):
                each.id = (self.columns | self.functions).get(each.id, each.id)
        return replace(self, label=ast.unparse(named), tree=node)

    def evaluate(self, data: Mapping[str, Any], learnt: dict[int, Any]) -> Any:
        """The values, (site,) or (site, column). `learnt` is filled on the first call."""
        node = self.tree
        if isinstance(node, ast.Call) and self.is_factor and node.args:
            node = node.args[0]
        try:
            with np.errstate(all="ignore"):
                return self._value(node, data, learnt)
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            raise self._fault("term.not_computable", reason=str(error)) from error

    def _value(self, node: ast.expr, data: Mapping[str, Any], learnt: dict[int, Any]) -> Any:
        number = partial(self._number, data=data, learnt=learnt)
        if isinstance(node, ast.Name) and node.id in self.columns:
            return data[self.columns[node.id]]
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](number(node.operand))
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](number(node.left), number(node.right))
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            left, right = (
                self._value(side, data, learnt) for side in (node.left, *node.comparators)
            )
            return 1.0 * _OPERATORS[type(node.ops[0])](left, right)
        name = self._function(node)
        if isinstance(node, ast.Call) and name == "cbind" and node is self.tree:
            return np.column_stack(np.broadcast_arrays(*map(number, node.args)))
        if (
            not isinstance(node, ast.Call)
            or not node.args
            or name not in (*ELEMENTWISE, *_LEARNING)
        ):
            raise self._fault("term.not_understood")
        values = number(node.args[0])
        if name in ("poly", "bs"):
            return self._basis(name, node, values, learnt.setdefault(node.end_col_offset or 0, {}))
        if node.args[1:] or node.keywords:
            raise self._fault("term.extra_argument", function=name)
        if name in ELEMENTWISE:
            return ELEMENTWISE[name](values)
        key = node.end_col_offset or 0
        if key not in learnt:
            finite = values[np.isfinite(values)] if np.isfinite(values).sum() > 1 else np.ones(2)
            learnt[key] = finite.mean(), finite.std(ddof=1) if name == "scale" else 1.0
        return (values - learnt[key][0]) / learnt[key][1]

    def _number(self, node: ast.expr, data: Mapping[str, Any], learnt: dict[int, Any]) -> Any:
        value = np.asarray(self._value(node, data, learnt))
        if value.dtype.kind in "OU":
            raise self._fault("term.arithmetic_on_text")
        if value.ndim > 1:
            raise self._fault("term.inner_basis")
        return value.astype(np.float64)

    def _basis(self, name: str, node: ast.Call, values: Any, state: dict[str, Any]) -> Any:
        # A thread that begins with a submodule can meet the package half imported by another.
        import formulaic  # noqa: F401
        from formulaic.transforms import basis_spline, poly

        keys = ("degree", "raw") if name == "poly" else ("df", "degree")
        nodes = dict(zip(keys, node.args[1:], strict=False))
        nodes |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        options: dict[str, Any] = {
            key: getattr(value, "value", None) for key, value in nodes.items()
        }
        whole = all(isinstance(v, int) and 0 <= v <= _HIGHEST_DEGREE for v in options.values())
        if (
            not whole
            or node.args[3:]
            or not options.keys() <= set(keys)
            or options.get(keys[0]) == 0
        ):
            raise self._fault("term.bad_basis", options=keys, highest=_HIGHEST_DEGREE)
        if not np.isfinite(values).all():
            return values[:, None]
        if name == "poly":
            return np.asarray(poly(values, **options, _state=state))
        columns = basis_spline(values, **options, extrapolation="extend", _state=state)
        return np.column_stack(list(columns.values()))

    def _function(self, node: ast.expr) -> str | None:
        return self.functions.get(getattr(getattr(node, "func", None), "id", ""))

    def _options(self, call: Any, *keys: str, skip: int) -> list[Any]:
        if any(keyword.arg not in keys for keyword in call.keywords):
            raise self._fault("term.bad_factor_option")
        return [*call.args[skip:], *(keyword.value for keyword in call.keywords)]

    def _fault(self, code: str, **figures: Any) -> GeoxrError:
        return refusal(code, term=self.label[:200], **figures)
