"""One product's rates: from its rule, through rounding, limits and merging, to its total."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr import notices
from geoxr.core.decisions.patches import merged, patches_of
from geoxr.core.decisions.rates import Settings, round_step
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.notices import Notice
from geoxr.steps.prescribing.ground import Ground
from geoxr.steps.prescribing.inputs import Inputs
from geoxr.steps.prescribing.rules import ClassTable, Rule
from geoxr.steps.prescribing.uncertainty import Uncertainty

# Patches need classes. Rates without a step get up to this many, unless they have as few already.
# More would follow the rule more closely, in bands that are merged again.
_CLASSES = 20
# An expression has no classes, so rates within this share of its mean count as alike. A fertilizer
# table's neighbouring classes differ by about twice as much.
_ALIKE = 0.2
# A rate this many times a limit, or a total this many times the need, suggests a wrong unit.
_FAR = 2.0
# A total that falls short by this share, or that merging moves by the second, gets a warning.
_SHORT, _MOVED = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class Product:
    """`rates` and `chance` are of the cells inside the ground.

    `flat` is the rate for the field's mean, and `tolerance` that of the chance.
    """

    rule: Rule
    rates: Floats
    chance: Floats
    tolerance: float
    flat: float
    said: list[Notice]

    @classmethod
    def of(
        cls,
        uncertainty: Uncertainty,
        basis: str,
        width: float | None,
        min_area: float | None,
    ) -> Self:
        rule, inputs = uncertainty.rule, uncertainty.inputs
        ground = inputs.ground
        on_map = _checked(rule, inputs, rule.asks(inputs.values(rule), len(ground.areas)))
        wanted = uncertainty.mean(on_map) if basis == "expected" else on_map
        said = list(_beyond_limits(rule, ground, wanted))
        rates = _applied(rule, ground, wanted, width, min_area, said)
        tolerance = _tolerance(rule, ground, on_map)
        field = {name: np.array([inputs.named[name].field]) for name in rule.names}
        field = {k: v.astype(object) if v.dtype.kind == "U" else v for k, v in field.items()}
        flat = rule.asks(field, 1)
        flat = rule.settings.nearest(np.where(np.isfinite(flat), np.maximum(flat, 0), np.nan))
        chance = uncertainty.chance(on_map, tolerance)
        return cls(rule, rates, chance, tolerance, float(flat[0]), said)


def _checked(rule: Rule, inputs: Inputs, rates: Floats) -> Floats:
    """Refuse rates that are undefined or negative, and name the values at one such cell."""
    undefined = ~np.isfinite(rates)
    bad = undefined if undefined.any() else rates < -1e-9 * np.abs(rates).max()
    if not bad.any():
        return np.maximum(rates, 0)
    at = int(bad.argmax() if undefined.any() else rates.argmin())
    values = [
        notices.phrase("rules.value", name=name, value=(own.values[at], own.units))
        for name, own in ((name, inputs.named[name]) for name in rule.names)
    ]
    where = {"share": inputs.ground.mean(bad), "values": values or None}
    if undefined.any():
        raise refusal("rules.undefined", product=rule.product, **where)
    raise refusal("rules.negative", product=rule.product, rate=(rates[at], rule.units), **where)


def _applied(
    rule: Rule,
    ground: Ground,
    wanted: Floats,
    width: float | None,
    min_area: float | None,
    said: list[Notice],
) -> Floats:
    """The rates that are written. What was done to them is added to `said`."""
    settings, areas = rule.settings, ground.areas / rule.per.hectares
    product, amount, need = rule.product, rule.per.amount, float(settings.nearest(wanted) @ areas)
    if rule.total:
        wanted = wanted * settings.factor_for(wanted, areas, rule.total)
    rates = settings.nearest(wanted)
    if width or min_area:
        if settings.step is None and (step := _step_for(rates)):
            settings = replace(settings, step=step)
            rates = settings.nearest(wanted)
            said.append(
                notices.note("prescription.own_step", product=product, step=(step, rule.units))
            )
        before, window = rates, ground.window(width) if width else None
        grid, unrounded = map(ground.on_grid, (rates, np.clip(wanted, *settings.ends)))
        whole = ground.shares > 0.99
        rates = merged(grid, unrounded, ground.hectares, min_area or 0, window, whole)
        if rule.total:
            rates = _scaled_again(settings, ground, rates, wanted, areas, rule.total)
        else:
            rates = rates[ground.inside]
            said += _merging(rule, ground, before, rates)
    if rule.total:
        total, bought = float(rates @ areas), (rule.total, amount)
        figures = {"product": product, "total": bought, "need": (need, amount)}
        if not need / _FAR <= rule.total <= need * _FAR:
            said.append(notices.warning("prescription.total_far", **figures))
        else:
            said.append(notices.note("prescription.scaled", **figures))
        if total < (1 - _SHORT) * rule.total:
            used = (total, amount)
            said.append(
                notices.warning("prescription.left_over", product=product, used=used, total=bought)
            )
    return rates


def _step_for(rates: Floats) -> float | None:
    """A step for rates that vary smoothly, or None for those that have few values already."""
    if len(np.unique(rates[:: len(rates) // 5000 + 1])) <= _CLASSES:
        return None
    span = max(float(np.ptp(rates[rates > 0])), 1e-6 * float(rates.max()))
    return round_step(span, _CLASSES)


def _scaled_again(
    settings: Settings, ground: Ground, grid: Floats, wanted: Floats, areas: Floats, total: float
) -> Floats:
    """Merging moves the total, so each patch's mean is scaled to it once more."""
    patches, own = patches_of(np.nan_to_num(grid, nan=-1))
    patches = patches[ground.inside]
    sizes = np.bincount(patches, areas, len(own))
    means = np.bincount(patches, wanted * areas, len(own)) / np.maximum(sizes, 1e-300)
    # Without a step, a patch keeps its own class. With one, means let patches change one by one.
    means = np.where(own > 0, means if settings.step else own, 0)
    return settings.nearest(means * settings.factor_for(means, sizes, total))[patches]


def _merging(rule: Rule, ground: Ground, before: Floats, after: Floats) -> Iterator[Notice]:
    if not (share := ground.mean(before != after)):
        return
    means = ground.mean(before), ground.mean(after)
    if abs(means[1] - means[0]) <= _MOVED * means[0]:
        yield notices.note("prescription.merged", product=rule.product, share=share)
        return
    hectares = ground.areas.sum() / rule.per.hectares
    first, last = ((mean * hectares, rule.per.amount) for mean in means)
    yield notices.warning(
        "prescription.merged_much", product=rule.product, before=first, after=last
    )


def _beyond_limits(rule: Rule, ground: Ground, wanted: Floats) -> Iterator[Notice]:
    """Too high is judged where any is needed, since a wrong unit leaves a rate of 0 as it is."""
    settings, treated = rule.settings, ground.mean(wanted > 0)
    high, low = wanted > _FAR * settings.high, (wanted > 0) & (wanted < settings.low / _FAR)
    for far, most, above in [(high, treated / 2, True), (low, 0.5, False)]:
        if (share := ground.mean(far)) > most:
            yield notices.warning(
                "prescription.beyond_limits",
                product=rule.product,
                share=share,
                above=above,
                rate=(float(np.median(wanted[far])), rule.units),
                limit=(settings.high if above else settings.low, rule.units),
            )


def _tolerance(rule: Rule, ground: Ground, on_map: Floats) -> float:
    """How far two rates may differ and be of one class. With a step, it is a multiple of that."""
    rates = rule.settings.nearest(on_map)
    if isinstance(rule.body, ClassTable) or not rates.any():
        return 0.0
    alike, step = _ALIKE * ground.mean(rates) / ground.mean(rates > 0), rule.settings.step
    return float(f"{round(alike / step) * step:.9g}" if step else f"{alike:.2g}")
