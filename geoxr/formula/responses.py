"""Several responses in one formula: ``cbind(P, K, log(Mg)) ~ clay``."""

import re
from collections.abc import Iterable, Iterator

from geoxr.errors import refusal
from geoxr.formula.parser import parse_expression, quoted

_CBIND = re.compile(r"\s*cbind\s*\(")
# Names and texts in quotes, and words and numbers, may hold any of the marks that are looked for.
_PIECE = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\.?\w[\w.]*|.""", re.DOTALL)


def has_several(text: object) -> bool:
    """Whether a formula, or a formula's left side, starts with cbind."""
    return isinstance(text, str) and _CBIND.match(text) is not None


def is_pair(text: object) -> bool:
    """Whether the left side is cbind of two columns, which a binomial fit takes as one response."""
    if not (isinstance(text, str) and has_several(text)):
        return False
    sides = list(_arguments(iter(_PIECE.findall(_CBIND.sub("", text, count=1)))))
    return len(sides) == 2 and not any(map(has_several, sides))


def one_for_each(text: str, columns: Iterable[str] = ()) -> dict[str, str]:
    """Each response's label, with its own formula. A dot stands for the rest of `columns`.

    >>> one_for_each("cbind(P, log(Mg)) ~ .", ["P", "Mg", "clay"])
    {'P': 'P ~ (clay)', 'log(Mg)': 'log(Mg) ~ (clay)'}
    """
    pieces = iter(_PIECE.findall(_CBIND.sub("", text, count=1)))
    sides = list(_arguments(pieces))
    rest = list(pieces)
    if not all(sides) or "".join(rest).lstrip()[:1] not in ("", "~"):
        raise refusal("formula.bad_cbind")
    responses = [parse_expression(side) for side in sides]
    labels = [response.label for response in responses]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise refusal("formula.repeated_response", response=twice[0])
    taken = {name for response in responses for name in response.columns.values()}
    others = " + ".join(quoted(name) for name in columns if name not in taken) or "1"
    right = "".join(f"({others})" if piece == "." else piece for piece in rest).strip()
    return {label: f"{side} {right}".strip() for label, side in zip(labels, sides, strict=True)}


def _arguments(pieces: Iterator[str]) -> Iterator[str]:
    """The texts between commas, up to the bracket that closes the call."""
    depth, argument = 0, ""
    for piece in pieces:
        if depth == 0 and piece in ",)":
            yield argument.strip()
            if piece == ")":
                return
            argument = ""
        else:
            depth += (piece in "({") - (piece in ")}")
            argument += piece
    raise refusal("formula.unclosed_cbind")
