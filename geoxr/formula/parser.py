"""Reading a formula.

The text is cut into tokens from a short list, and every name is replaced by a stand-in. formulaic
then sees only stand-ins and operators, and no part of the text ever runs as code.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from geoxr import limits, notices
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.expression import Expression

_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<column>[^`]+)` | Q\(\s*(?P<q>["'])(?P<quoted>.+?)(?P=q)\s*\)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>\w[\w.]*)
      | (?P<mark>\*\*|[=!<>]=|[-+*/:^~(){},=<>.|])
    )""",
    re.VERBOSE,
)
_STAND_IN = re.compile(r"\b_[0-9]+_\b")
_TRUTH = {"True": "True", "TRUE": "True", "False": "False", "FALSE": "False"}
_EXAMPLE = notices.remedy("formula.example")
_DEEPEST = 100

Token = tuple[str, str]


@dataclass(frozen=True)
class RandomTerm:
    """An effect for each combination of these columns' values."""

    columns: tuple[str, ...]

    @property
    def label(self) -> str:
        return ":".join(map(quoted, self.columns))

    @property
    def factors(self) -> list[Expression]:
        """The columns, read as levels."""
        return [parse_expression(f"C(`{name}`)") for name in self.columns]


@dataclass(frozen=True, eq=False)
class Formula:
    """`structure` is the right side less `random` terms and `offsets`. Factors are f0, f1, ..."""

    response: Expression
    factors: tuple[Expression, ...]
    structure: str
    random: tuple[RandomTerm, ...] = ()
    offsets: tuple[Expression, ...] = ()

    @property
    def covariates(self) -> list[str]:
        """The columns that the right side names outside its random terms and offsets."""
        return list(dict.fromkeys(c for factor in self.factors for c in factor.columns.values()))


def parse_formula(text: object, others: tuple[str, ...] = ()) -> Formula:
    """A checked formula. A dot on the right stands for those of `others` that the left lacks."""
    return _parse(_checked(text), others)


def parse_expression(text: object, language: type[Expression] = Expression) -> Expression:
    """A checked expression, such as a formula's left side."""
    return _expression(list(_tokens(_checked(text), language)), language)


def quoted(name: str) -> str:
    """A column's name as a formula takes it."""
    return name if name.isidentifier() else f"`{name}`"


def _checked(text: object) -> str:
    if not isinstance(text, str):
        raise refusal("formula.not_text", kind=type(text).__name__, example=_EXAMPLE)
    if len(text) > limits.FORMULA_CHARACTERS:
        raise refusal("formula.too_long", length=len(text), limit=limits.FORMULA_CHARACTERS)
    return text.strip()


@lru_cache(maxsize=64)
def _parse(text: str, others: tuple[str, ...]) -> Formula:
    tokens = list(_tokens(text))
    tilde = ("mark", "~")
    if tokens.count(tilde) != 1 or tilde in (tokens[0], tokens[-1]):
        raise refusal("formula.no_tilde", formula=repr(text[:200]), example=_EXAMPLE)
    response = _expression(tokens[: tokens.index(tilde)])
    factors: dict[str, Expression] = {}

    def stand_in(group: list[Token]) -> str:
        factor = _expression(group)
        factors.setdefault(factor.label, factor)
        return f"f{list(factors).index(factor.label)}"

    parts = []
    fixed, random = _without_random(tokens[tokens.index(tilde) + 1 :])
    fixed, offsets = _without_offsets(fixed)
    taken = {name for each in (response, *offsets) for name in each.columns.values()}
    taken |= {name for term in random for name in term.columns}
    for group in _groups(fixed):
        kind, value = group[0]
        if (kind, value) == ("mark", "."):
            rest = [name for name in others if name not in taken]
            parts.append(f"({' + '.join(stand_in([('column', name)]) for name in rest) or 1})")
        else:
            parts.append(value if kind in ("mark", "number") else stand_in(group))
    formula = Formula(response, tuple(factors.values()), " ".join(parts), random, offsets)
    try:
        _most_terms(ast.parse(formula.structure.replace(":", "@"), mode="eval").body, formula)
    except (SyntaxError, ValueError) as error:
        raise refusal("formula.not_terms", formula=repr(text[:200]), example=_EXAMPLE) from error
    except (RecursionError, MemoryError) as error:
        raise too_many_terms() from error
    return formula


def _without_random(tokens: list[Token]) -> tuple[list[Token], tuple[RandomTerm, ...]]:
    """The right side less each "+ (1 | a)", and those terms. a/b is short for a and a:b."""
    plus, terms = ("mark", "+"), list[RandomTerm]()
    if ("mark", "|") in tokens:
        tokens = [("number", "1"), *[plus] * (tokens[0] != ("mark", "-")), *tokens]
    while ("mark", "|") in tokens:
        bar = tokens.index(("mark", "|"))
        end = next((at for at in range(bar, len(tokens)) if tokens[at] == ("mark", ")")), 0)
        names, links = tokens[bar + 1 : end : 2], tokens[bar + 2 : end : 2]
        if (
            tokens[max(bar - 3, 0) : bar] != [plus, ("mark", "("), ("number", "1")]
            or tokens[:bar].count(("mark", "(")) != tokens[:bar].count(("mark", ")")) + 1
            or tokens[end + 1 : end + 2] not in ([], [plus], [("mark", "-")])
            or len(names) != len(links) + 1
            or any(kind != "column" or "`" in name for kind, name in names)
            or not set(links) <= {("mark", ":"), ("mark", "/")}
        ):
            raise refusal("formula.bad_random_term")
        ends = [at + 1 for at, link in enumerate(links) if link == ("mark", "/")]
        for count in (*ends, len(names)):
            term = RandomTerm(tuple(dict.fromkeys(name for _, name in names[:count])))
            terms += [term] * all(set(term.columns) != set(other.columns) for other in terms)
        tokens = tokens[: bar - 3] + tokens[end + 1 :]
    return tokens, tuple(terms)


def _without_offsets(tokens: list[Token]) -> tuple[list[Token], tuple[Expression, ...]]:
    """The right side less each "+ offset(...)", and what is inside those."""
    plus, minus, call = [("mark", "+")], [("mark", "-")], ("function", "offset")
    groups, offsets = list(_groups(tokens)), []
    if groups[:1] and groups[0][0] == call:
        groups = [[("number", "1")], plus, *groups]
    while (at := next((k for k, group in enumerate(groups) if group[0] == call), None)) is not None:
        nested = groups[:at].count([("mark", "(")]) != groups[:at].count([("mark", ")")])
        if nested or groups[at - 1] != plus or groups[at + 1 : at + 2] not in ([], [plus], [minus]):
            raise refusal("observed.bad_offset")
        offsets.append(_expression(groups[at][2:-1]))
        del groups[at - 1 : at + 1]
    return [token for group in groups for token in group], tuple(offsets)


def too_many_terms() -> GeoxrError:
    return refusal("formula.too_many_terms", limit=limits.FORMULA_TERMS)


def _tokens(text: str, language: type[Expression] = Expression) -> Iterator[Token]:
    at = 0
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None:
            raise refusal(
                "formula.bad_character", character=text[at:].lstrip()[0], example=_EXAMPLE
            )
        at, kind = match.end(), str(match.lastgroup)
        value, following = match[kind], text[at:].lstrip()[:2]
        if kind == "name" and following[:1] == "(":
            language.function_named(value)
            yield "function", value
        elif kind == "name" and following[:1] == "=" and following != "==":
            yield "keyword", value
        elif kind == "name" and value in _TRUTH:
            yield "number", _TRUTH[value]
        elif kind == "mark" and value == "{":
            yield from [("function", "I"), ("mark", "(")]
        elif kind == "mark":
            yield kind, {"}": ")", "^": "**"}.get(value, value)
        else:
            yield ("column" if kind in ("name", "quoted") else kind), value


def _groups(tokens: list[Token]) -> Iterator[list[Token]]:
    """Single tokens, but a function's whole call as one group."""
    group, depth = [], 0
    for token in tokens:
        group.append(token)
        if len(group) > 1:
            depth += (token == ("mark", "(")) - (token == ("mark", ")"))
        if depth == 0 and token[0] != "function":
            yield group
            group = []
    if group:
        yield group


def _expression(tokens: list[Token], language: type[Expression] = Expression) -> Expression:
    stand_ins: dict[Token, str] = {}
    parts = []
    for kind, value in tokens:
        if kind in ("column", "function"):
            parts.append(stand_ins.setdefault((kind, value), f"_{len(stand_ins)}_"))
        else:
            parts.append(repr(value[1:-1]) if kind == "text" else value)
    shown = {name: quoted(v) if kind == "column" else v for (kind, v), name in stand_ins.items()}

    def restored(text: str) -> str:
        return _STAND_IN.sub(lambda match: shown.get(match[0], match[0]), text)

    try:
        if len(tokens) > 4 * _DEEPEST:
            raise SyntaxError
        tree = ast.parse(" ".join(parts), mode="eval").body
        label = restored(ast.unparse(tree))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise refusal(
            "formula.bad_expression", text=repr(restored(" ".join(parts))[:200]), example=_EXAMPLE
        ) from error
    columns = {name: value for (kind, value), name in stand_ins.items() if kind == "column"}
    called = {name: value for (kind, value), name in stand_ins.items() if kind == "function"}
    functions = {name: language.function_named(value) for name, value in called.items()}
    return language(tokens[0][1] if len(tokens) == 1 else label, tree, columns, functions)


def _most_terms(node: ast.expr, formula: Formula) -> int:
    """A bound on the terms that expanding `node` passes through, checked before it is expanded."""
    if isinstance(node, ast.Name) or (isinstance(node, ast.Constant) and repr(node.value) in "01"):
        return 1
    if isinstance(node, ast.UnaryOp):
        return _most_terms(node.operand, formula)
    if not isinstance(node, ast.BinOp):
        raise SyntaxError
    left = _most_terms(node.left, formula)
    if isinstance(node.op, ast.Pow):
        if isinstance(node.left, ast.Name):
            label = formula.factors[int(node.left.id[1:])].label
            raise refusal("formula.power", term=label)
        power = getattr(node.right, "value", None)
        if type(power) is not int or power < 1:
            raise SyntaxError
        count = int(max(left, 2) ** min(power, 64))
    else:
        right = _most_terms(node.right, formula)
        products = left * right if isinstance(node.op, ast.Mult | ast.MatMult) else 0
        count = products + (0 if isinstance(node.op, ast.MatMult) else left + right)
    if count > 8 * limits.FORMULA_TERMS:
        raise too_many_terms()
    return count
