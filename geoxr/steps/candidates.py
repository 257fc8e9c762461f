"""The models that `select` tries: every combination of its lists, each with a name."""

import itertools
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from geoxr import limits
from geoxr.arguments import as_list, choice, is_many
from geoxr.errors import refusal
from geoxr.formula.parser import parse_formula
from geoxr.results.fit_options import FitOptions

_CROSSED = ("structures", "error_sd", "within", "along", "anisotropy", "boxcox")
LISTS = ("covariance", "kappa", "family", "eta", "df", "mixing", "fixed", *_CROSSED)
_USUAL: dict[str, list[Any]] = {
    "covariance": ["matern", "gaussian", "spherical"],
    "kappa": [0.5, 1, 1.5, 2, 2.5, 4.5],
}


def lists_of(options: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The options that may be lists, as lists. With no list and no covariance, the usual ones."""
    given = {name: options[name] for name in (*LISTS, "formula") if name in options}
    many = {name for name, value in given.items() if is_many(value)}
    # Two numbers are one anisotropy.
    if "anisotropy" in many and all(isinstance(v, numbers.Real) for v in given["anisotropy"]):
        many -= {"anisotropy"} if len(given["anisotropy"]) else set()
    lists = {name: list(v) if name in many else [v] for name, v in given.items()}
    lists = {name: v if name == "anisotropy" else as_list(v) for name, v in lists.items()}
    return lists if many or lists.keys() & _USUAL.keys() else lists | _USUAL


def combinations(lists: dict[str, list[Any]]) -> dict[str, dict[str, Any]]:
    """The distinct combinations, by name. An option counts only where it has an effect."""
    if empty := [name for name, values in lists.items() if not values]:
        raise refusal("select.empty_list", name=empty[0])
    covariances = (
        {"covariance": name, "kappa": kappa}
        for name in lists.get("covariance", ["matern"])
        for kappa in (lists.get("kappa", [0.5]) if name == "matern" else [None])
    )
    families = lists.get("family", ["gaussian"])
    mixings = [choice("mixing", each, ["field", "site"]) for each in lists.get("mixing", [])]
    for name, used, takers in [
        ("df", any(lists.get("df", [])), ["t"]),
        ("eta", any(lists.get("eta", [])), ["t", "slash"]),
        ("mixing", "site" in mixings, ["t", "slash"]),
    ]:
        if used and not any(str(family).lower() in takers for family in families):
            raise refusal("select.no_family_takes", option=name)
    errors = (given for family in families for given in _error_models(family, lists))
    most = limits.CANDIDATES
    parts = [list(itertools.islice(part, most + 1)) for part in (covariances, errors)]
    for name in (*_CROSSED, "formula", "fixed"):
        parts.append([{name: v} for v in lists.get(name, [getattr(FitOptions, name, None)])])
    if math.prod(map(len, parts)) > most:
        raise refusal("select.too_many", limit=most)
    candidates: dict[str, dict[str, Any]] = {}
    for pieces in itertools.product(*parts):
        given = {name: value for piece in pieces for name, value in piece.items()}
        plain = FitOptions(**given)
        words = [plain.covariance_name]
        words += [plain.family_name] * (len(parts[1]) > 1 or plain.family != "gaussian")
        words += plain.option_names
        if len(lists["formula"]) > 1:
            words += [f"(1 | {term.label})" for term in parse_formula(plain.formula).random]
        if len(parts[-1]) > 1 and isinstance(plain.fixed, dict):
            words += [f"{name}={value}" for name, value in plain.fixed.items()]
        candidates.setdefault(", ".join(words), given)
    return candidates


def _error_models(family: str, lists: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    if family == "gaussian":
        yield {"family": family}
        return
    shapes = [{"df": df} for df in lists.get("df", []) if family == "t"]
    shapes += [{"eta": eta} for eta in lists.get("eta", [])]
    for mixing, shape in itertools.product(lists.get("mixing", ["field"]), shapes or [{}]):
        yield {"family": family, "mixing": mixing} | shape
