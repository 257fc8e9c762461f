"""The summary of every step that a Dataset holds, for a terminal or a notebook."""

import textwrap
from functools import cache
from typing import Any, Self

import xarray as xr

from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import measurements
from geoxr.report import model_sections, result_sections
from geoxr.results import record
from geoxr.text import Section, Table, counted, joined

_WIDTH = 100
_WRITERS = {
    "describe": model_sections.describe,
    "select": model_sections.select,
    "fit": model_sections.fit,
    "variogram": model_sections.variogram,
    "lr_test": model_sections.lr_test,
    "cross_validate": model_sections.cross_validate,
    "influence": result_sections.influence,
    "deletion": result_sections.deletion,
    "bootstrap": result_sections.bootstrap,
    "predict": result_sections.predict,
    "zones": result_sections.zones,
}


class Summary(str):
    """Text that a notebook shows as HTML."""

    _sections: list[Section]

    @classmethod
    def _of(cls, sections: list[Section]) -> Self:
        self = cls("\n\n".join(map(_as_text, sections)))
        self._sections = sections
        return self

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        return str(template("summary.html").render(sections=self._sections))


def summary(ds: xr.Dataset) -> Summary:
    """Every step's results in sentences and tables. It is a string, and HTML in a notebook.

    Examples
    --------
    >>> import geoxr
    >>> "strong spatial dependence" in geoxr.datasets.load("meuse").spatlm.fit().spatlm.summary()
    True
    """
    ds = as_campaign(ds)
    return Summary._of(list(sections(ds).values()) or [campaign_section(ds)])


def sections(ds: xr.Dataset) -> dict[str, Section]:
    """A section for each step that is present, with that step's notes and warnings."""
    found, present = {}, record.present(ds)
    for step in filter(present.__contains__, _WRITERS):
        stored = record.require(ds, step)
        section = found[step] = _WRITERS[step](ds)
        section.notes += map(str, stored["notes"])
        section.warnings = list(dict.fromkeys([*map(str, stored["warnings"]), *section.warnings]))
    return found


def campaign_section(ds: xr.Dataset) -> Section:
    names = joined(measurements(ds), 30) or "no measurements"
    return Section(
        "Campaign", [f"{counted(ds.sizes['site'], 'site')}, with {names}. No step has run."]
    )


@cache
def template(name: str) -> Any:
    """One of the package's templates, in which every value is escaped."""
    import jinja2

    loader = jinja2.PackageLoader("geoxr.report")
    settings: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    return jinja2.Environment(loader=loader, autoescape=True, **settings).get_template(name)


def _as_text(section: Section) -> str:
    def wrapped(sentences: list[str]) -> str:
        return "\n".join(textwrap.fill(s, _WIDTH, break_on_hyphens=False) for s in sentences)

    parts = [
        wrapped(section.findings),
        *map(_table_text, section.tables),
        wrapped(section.notes + [f"Warning: {warning}" for warning in section.warnings]),
    ]
    return f"{section.title}\n{'=' * len(section.title)}\n" + "\n\n".join(filter(None, parts))


def _table_text(table: Table) -> str:
    rows = [table.header, *table.rows] if table.rows else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if words else cell.rjust(width)
            for cell, width, words in zip(row, widths, table.words, strict=True)
        ).rstrip()
        for row in rows
    ]
    return "\n  ".join([table.caption, *lines])
