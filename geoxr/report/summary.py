"""The summary of every step that a Dataset holds, for a terminal or a notebook."""

import textwrap
from functools import cache
from typing import Any, Self

import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import measurements
from geoxr.report import by_label
from geoxr.report import sections as shown
from geoxr.report.parts import Section, Table
from geoxr.results import record
from geoxr.results.memory import remembering
from geoxr.text import counted, joined

_WIDTH = 100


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
    """Every step's results in sentences and tables. It is a string, and HTML in a notebook."""
    ds = as_campaign(ds)
    return Summary._of(list(sections(ds).values()) or [campaign_section(ds)])


def sections(ds: xr.Dataset) -> dict[str, Section]:
    """A section for each step that is present, with that step's notes and warnings."""
    with remembering():
        found = {step: by_label.section(ds, step, _section) for step in record.present(ds)}
        for step in (step for step in STEPS if step not in found):
            if warnings := by_label.failures(ds, step):
                title = "Model" if step == "fit" else f"No results of {step}()"
                found[step] = Section(title, warnings=warnings)
    return {step: found[step] for step in STEPS if step in found}


def _section(ds: xr.Dataset, step: str) -> Section:
    stored = record.require(ds, step)
    section: Section = shown.of(step).section(ds)
    section.notes += map(str, stored["notes"])
    section.warnings = list(dict.fromkeys([*map(str, stored["warnings"]), *section.warnings]))
    return section


def campaign_section(ds: xr.Dataset) -> Section:
    dims = slices.measured_dims(ds)
    names = joined(measurements(ds.isel(dict.fromkeys(dims, 0))), 30) or "no measurements"
    sizes = [counted(ds.sizes["site"], "site")]
    sizes += [f"{counted(ds.sizes[dim], 'label')} of {dim}" for dim in dims]
    return Section("Campaign", [f"{joined(sizes)}, with {names}. No step has run."])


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
        *map(Table.as_text, section.tables),
        wrapped(section.notes + [f"Warning: {warning}" for warning in section.warnings]),
    ]
    return f"{section.title}\n{'=' * len(section.title)}\n" + "\n\n".join(filter(None, parts))
