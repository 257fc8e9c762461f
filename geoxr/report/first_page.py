"""What stands beside one map on the report's first page, which prints on one sheet."""

import math
from dataclasses import dataclass
from typing import Self

from geoxr import notices
from geoxr.notices import Notice, Wording
from geoxr.report import advice, trust
from geoxr.report.cases import Case
from geoxr.report.findings import Topics, topics
from geoxr.report.parts import Cell, Table
from geoxr.report.sections import prescribe

MOST_FINDINGS = 5
# Where there are more topics than that, these give way, the first one first.
_LESSER = ("findings.next", "trial.field", "findings.links", "trial.tests", "findings.samples")
# Characters for each finding and for all the warnings. More would shrink the printed map. They are
# counted in English, so that every language says the same.
_FINDING, _WARNINGS = 280, 420
_MOST_PRODUCTS = 8
# These would mislead by their absence, so they stay with whatever is kept of their topic,
_CAVEATS = ("effects.association", "optimum.no_advice", "findings.no_mistake")
# and these with the sentence before them.
_SEQUELS = (
    "effects.no_peak",
    "optimum.undecided",
    "first_page.below_zero",
    "findings.error",
    "findings.no_gain",
)
# The table of rates says these, or they are for whoever wrote the rules.
_OF_RATES = ("prescription.rates", "prescription.flat", "prescription.reads", "prescription.more")
_PLAIN = Wording(register="plain")


@dataclass(frozen=True)
class FirstPage:
    """The `brief` findings of one label, and in `full` those that they were taken from."""

    label: Notice | None
    warnings: list[Notice]
    more_warnings: int
    brief: Topics
    full: Topics
    rates: Table | None

    @classmethod
    def of(cls, case: Case, failures: list[Notice]) -> Self:
        """`failures` name the labels that have no fit or no map."""
        warnings, full = [*failures, *advice.of_cases([case])[0]], topics([case])
        shown = _leading(warnings, _WARNINGS)
        label = case.with_crop(case.label.phrase) if case.label.values else None
        return cls(label, shown, len(warnings) - len(shown), _brief(full), full, _rates(case))

    @property
    def is_all(self) -> bool:
        return self.brief == self.full and not self.more_warnings


def _brief(full: Topics) -> Topics:
    kept = {topic: own for topic, said in full.items() if (own := _shortened(said))}
    # Of the lesser topics, the samples give way first if there are none to re-check.
    idle = [topic for topic, own in kept.items() if own[0].code == "findings.none_sways"]
    lesser = idle + [topic for code in _LESSER for topic in kept if topic.code == code]
    for topic in [*dict.fromkeys([*lesser, *reversed(kept)])][: max(len(kept) - MOST_FINDINGS, 0)]:
        del kept[topic]
    # A doubt about the map's error comes before the map's figures.
    return dict(sorted(kept.items(), key=lambda pair: pair[1][0].code not in trust.DISAGREEMENTS))


def _shortened(said: list[Notice]) -> list[Notice]:
    said = [each for each in said if each.code not in _OF_RATES]
    kept = _leading([each for each in said if each.code not in _CAVEATS], _FINDING)
    return [each for each in said if each in kept or each.code in _CAVEATS]


def _leading(said: list[Notice], room: int) -> list[Notice]:
    """The first sentence, and those after it that fit in so many characters."""
    for at, notice in enumerate(said):
        room -= len(_PLAIN.text(notice))
        if at and room < 0 and notice.code not in _SEQUELS:
            return said[:at]
    return said


def _rates(case: Case) -> Table | None:
    if "prescribe" not in case.steps:
        return None
    frame = prescribe.frame(case.ds).head(_MOST_PRODUCTS)

    def amount(value: float, units: str) -> Cell:
        known = not math.isnan(value)
        return notices.phrase("first_page.amount", value=(value, units)) if known else ""

    def cost(value: float) -> Cell:
        return "" if math.isnan(value) else notices.phrase("first_page.cost", cost=value)

    rows = [row for _, row in frame.iterrows()]
    columns: dict[Notice, list[Cell]] = {
        notices.phrase("prescription.product"): list(map(str, frame.index)),
        notices.phrase("first_page.rate"): [
            notices.phrase("first_page.span", ends=(row["lowest"], row["highest"], row["units"]))
            for row in rows
        ],
        notices.phrase("prescription.total"): [amount(r["total"], r["total_units"]) for r in rows],
        notices.phrase("prescription.cost"): [cost(row["cost"]) for row in rows],
        notices.phrase("prescription.flat_rate"): [
            amount(r["flat_rate"], r["units"]) for r in rows
        ],
        notices.phrase("prescription.flat_total"): [
            amount(row["flat_total"], row["total_units"]) for row in rows
        ],
    }
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    caption = notices.phrase("first_page.rates", area=case.ds["prescription_area"].item())
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(caption, list(columns), cells, [True] + [False] * (len(columns) - 1))
