"""The rules of a prescription, read from a mapping or a TOML file and checked."""

import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoxr import arguments, limits
from geoxr.core.decisions.rates import Settings
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.rate import Rate, parse_rate
from geoxr.io.decoding import decode
from geoxr.io.files import reading
from geoxr.results.rate_units import RateUnits

_KEYS = ("rate", "classes", "rates", "units", "step", "limits", "price", "total")
# Rules are a page of text, so a larger file is some other one.
_MOST_BYTES = 1_000_000


@dataclass(frozen=True, eq=False)
class ClassTable:
    """`rates` has an axis for each name of `classes`, whose values are the upper limits."""

    classes: dict[str, Floats]
    rates: Floats

    @classmethod
    def of(cls, product: str, classes: Any, rates: Any) -> Self:
        if not isinstance(classes, Mapping) or not 1 <= len(classes) <= 2:
            raise refusal("rules.bad_classes", product=product)
        try:
            checked = {
                str(name): arguments.rising("", own, 1, limits.CLASSES)
                for name, own in classes.items()
            }
        except GeoxrError:
            raise refusal("rules.bad_classes", product=product) from None
        shape = [len(own) + 1 for own in checked.values()]
        rows = list(rates) if len(shape) == 2 and arguments.is_many(rates) else [rates]
        rows = [list(row) if arguments.is_many(row) else [] for row in rows]
        fits = list(map(len, rows)) == [shape[-1]] * math.prod(shape[:-1])
        if not fits or any(arguments.is_many(cell) for row in rows for cell in row):
            names = list(checked)
            sizes = {"first": names[0], "last": names[-1], "rows": shape[0], "count": shape[-1]}
            raise refusal("rules.wrong_shape", product=product, names=names, **sizes)
        cells = [_number(product, "rates", cell, zero=True) for row in rows for cell in row]
        return cls(checked, np.reshape(cells, shape))

    def evaluate(self, data: Mapping[str, Any]) -> Floats:
        """A value on a limit belongs to the class below it."""
        places = (np.searchsorted(own, data[name]) for name, own in self.classes.items())
        return np.asarray(self.rates[tuple(places)])


@dataclass(frozen=True, eq=False)
class Rule:
    """One product's rule. `plain` is the same as JSON holds it."""

    product: str
    body: Rate | ClassTable
    units: str
    per: RateUnits
    settings: Settings
    price: float | None
    total: float | None
    plain: dict[str, Any]

    @classmethod
    def of(cls, product: str, given: Any) -> Self:
        if not isinstance(given, Mapping):
            raise refusal("rules.not_a_rule", product=product)
        given = {key: value for key, value in given.items() if value is not None}
        if unknown := [key for key in given if key not in _KEYS]:
            raise refusal("rules.unknown_key", product=product, key=str(unknown[0]), known=_KEYS)
        body, plain = _body(product, given)
        if not (units := given.get("units")):
            raise refusal("rules.no_units", product=product)
        if (per := RateUnits.of(units)) is None:
            raise refusal("rules.bad_units", product=product, units=str(units))
        numbers = {
            key: _number(product, key, given[key], zero=key == "price")
            for key in ("step", "price", "total")
            if key in given
        }
        ends = {"limits": _limits(product, given["limits"])} if "limits" in given else {}
        settings = Settings(numbers.get("step"), *ends.get("limits", ()))
        if not settings.ends[0] <= settings.ends[1] > 0:
            raise refusal("rules.no_setting", product=product, step=settings.step)
        plain |= {"units": units} | numbers | ends
        price, total = numbers.get("price"), numbers.get("total")
        return cls(product, body, units, per, settings, price, total, plain)

    @property
    def names(self) -> list[str]:
        """What it reads from the maps."""
        body = self.body
        return list(body.classes if isinstance(body, ClassTable) else body.columns.values())

    def asks(self, data: Mapping[str, Any], count: int) -> Floats:
        """The rate for each of `count` places, before rounding and limits."""
        if isinstance(self.body, ClassTable):
            return self.body.evaluate(data)
        try:
            values = np.asarray(self.body.evaluate(data, {}))
        except GeoxrError as error:
            raise refusal("rules.bad_rate", product=self.product, cause=error.notice) from error
        if values.dtype.kind not in "iufb":
            raise refusal("rules.rate_is_text", product=self.product)
        return np.broadcast_to(values.astype(float, copy=False), count)


def read_rules(source: Any) -> list[Rule]:
    """A rule for each product of a mapping, or of the TOML file at a path."""
    if not isinstance(source, str | os.PathLike):
        return _rules(source)
    with reading(source) as file:
        if file.stat().st_size > _MOST_BYTES:
            raise refusal("rules.too_large")
        try:
            found = tomllib.loads(decode(file.read_bytes()))
        except (ValueError, RecursionError) as error:
            raise refusal("rules.not_toml", cause=str(error)[:200]) from error
        return _rules(found)


def _rules(given: Any) -> list[Rule]:
    if not isinstance(given, Mapping) or not given:
        raise refusal("rules.not_rules")
    if len(given) > limits.PRODUCTS:
        raise refusal("rules.too_many", count=len(given), limit=limits.PRODUCTS)
    for product in given:
        if not (isinstance(product, str) and product.strip() and product.isprintable()):
            raise refusal("rules.bad_name", product=repr(product)[:60])
    return [Rule.of(product, rule) for product, rule in given.items()]


def _body(product: str, given: Mapping[str, Any]) -> tuple[Rate | ClassTable, dict[str, Any]]:
    kind = given.keys() & {"rate", "classes", "rates"}
    if kind == {"classes", "rates"}:
        table = ClassTable.of(product, given["classes"], given["rates"])
        classes = {name: own.tolist() for name, own in table.classes.items()}
        return table, {"classes": classes, "rates": table.rates.tolist()}
    if kind != {"rate"}:
        raise refusal("rules.rate_or_table", product=product)
    text = given["rate"]
    text = text if isinstance(text, str) else repr(_number(product, "rate", text, zero=True))
    try:
        return parse_rate(text), {"rate": text}
    except GeoxrError as error:
        if error.code in ("formula.bad_character", "formula.bad_expression"):
            raise refusal("rules.unreadable_rate", product=product, text=text) from error
        raise refusal("rules.bad_rate", product=product, cause=error.notice) from error


def _limits(product: str, given: Any) -> list[float]:
    ends = [_number(product, "limits", end, zero=True) for end in arguments.as_list(given)]
    if len(ends) != 2 or not ends[0] <= ends[1] > 0:
        raise refusal("rules.bad_limits", product=product)
    return ends


def _number(product: str, key: str, value: Any, *, zero: bool) -> float:
    try:
        # These bounds keep the products of such numbers finite.
        return arguments.number(key, value, 0 if zero else 1e-12, 1e15, closed=True)
    except GeoxrError:
        shown = repr(value)[:60]
        raise refusal(
            "rules.bad_number", product=product, key=key, value=shown, zero=zero
        ) from None
