"""Checks of a step's arguments, with errors that say what is allowed."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar, Unpack, get_args, get_origin

import numpy as np

from geoxr.errors import UnknownOptionError, refusal
from geoxr.notices import Notice, languages

_P = ParamSpec("_P")
_R = TypeVar("_R")


def require_options(call: str, given: Iterable[str], allowed: Iterable[str]) -> None:
    """Refuse the first keyword that `call` does not take, and name the nearest that it does."""
    allowed = list(allowed)
    for name in given:
        if name not in allowed:
            close = difflib.get_close_matches(name.lower(), allowed, n=1)
            error = refusal(
                "option.unknown",
                call=call,
                name=name,
                nearest=close[0] if close else None,
                allowed=allowed,
                takes_any=bool(allowed),
            )
            raise UnknownOptionError(error.notice)


def option_names(function: Callable[..., Any]) -> list[str]:
    """The keywords of a function or method, with those of a ``**options: Unpack[...]``."""
    names: list[str] = []
    for each in inspect.signature(function).parameters.values():
        if get_origin(each.annotation) is Unpack:
            names += get_args(each.annotation)[0].__annotations__
        elif each.name != "self" and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            names.append(each.name)
    return names


def refusing_unknown(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """The same function, which checks its keywords by `require_options`."""

    @functools.wraps(function)
    def checked(*args: _P.args, **keywords: _P.kwargs) -> _R:
        if keywords:
            require_options(function.__name__, keywords, option_names(function))
        return function(*args, **keywords)

    return checked


def choice(name: str, value: object, allowed: Iterable[str]) -> str:
    """One of the allowed words, in any letter case."""
    allowed = list(allowed)
    if not isinstance(value, str) or value.lower() not in allowed:
        raise refusal("argument.unknown_choice", given=(name, _shown(value)), allowed=allowed)
    return value.lower()


def choices(name: str, values: object, allowed: Iterable[str]) -> list[str]:
    """One or more of the allowed words, each once."""
    allowed = list(allowed)
    return list(dict.fromkeys(choice(name, v, allowed) for v in as_list(values) or [values]))


def number(
    name: str | Notice,
    value: object,
    low: float = 0,
    high: float = math.inf,
    *,
    closed: bool = False,
) -> float:
    """A finite number between the limits, which it may equal if they are `closed`."""
    real = _real(value)
    if not (math.isfinite(real) and (low <= real <= high if closed else low < real < high)):
        raise refusal(
            "argument.bad_number",
            name=name,
            value=_shown(value),
            low=low,
            high=high if high < math.inf else None,
            closed=closed,
        )
    return real


def whole(name: str | Notice, value: object, low: int, high: int) -> int:
    """A whole number from `low` to `high`."""
    real = _real(value)
    if not (real.is_integer() and low <= real <= high):
        raise refusal(
            "argument.past_limit" if real > high else "argument.bad_whole_number",
            name=name,
            value=_shown(value),
            low=low,
            high=high if high < 2**62 or real > high else None,
        )
    return int(value) if isinstance(value, numbers.Integral) else int(real)


def rising(name: str, values: object, fewest: int, most: int) -> np.ndarray[Any, Any]:
    """Finite numbers in increasing order."""
    array = np.array([_real(value) for value in as_list(values)[: most + 1]])
    if not (
        fewest <= len(array) <= most and np.isfinite(array).all() and (np.diff(array) > 0).all()
    ):
        raise refusal("argument.not_rising", name=name, fewest=fewest, most=most)
    return array


def seed_or_new(seed: object) -> int:
    """The given seed, or a random one that is short enough to copy."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return whole("seed", seed, 0, 2**128)


def is_many(value: object) -> bool:
    """Whether a value is a list or the like, rather than one item."""
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return many and getattr(value, "ndim", 1) > 0


def language(given: object) -> str:
    """A language's tag, such as "pt" or "pt-BR"."""
    if (tag := languages.tag_of(given)) is None:
        given = ("language", repr(given))
        raise refusal("argument.unknown_choice", given=given, allowed=languages.LANGUAGES)
    return tag


def as_list(value: Any) -> list[Any]:
    """The items of a list or array, or one item as a list, in Python's own types."""
    if hasattr(value, "ndim"):
        return list(np.ravel(value).tolist())
    items = value if is_many(value) else [value]
    return [item.item() if getattr(item, "ndim", None) == 0 else item for item in items]


def _real(value: Any) -> float:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _shown(value: object) -> str:
    return repr(value)[:60]
