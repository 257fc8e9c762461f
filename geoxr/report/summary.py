"""The summary of every step that a Dataset holds, for a terminal or a notebook."""

import dataclasses
import textwrap
from functools import cache
from typing import Any, Self

import xarray as xr

from geoxr import arguments, notices
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import measurements
from geoxr.notices import Name, Notice, Wording
from geoxr.report import by_label
from geoxr.report import sections as shown
from geoxr.report.parts import Section
from geoxr.results import record
from geoxr.results.memory import remembering
from geoxr.text import Numeral

_WIDTH = 100
_WORDED = (Notice, Name, Numeral)


class Summary(str):
    """Text that a notebook shows as HTML."""

    _sections: list[Section]
    _wording: Wording

    @classmethod
    def _of(cls, sections: list[Section], wording: Wording) -> Self:
        self = cls("\n\n".join(_as_text(section, wording) for section in sections))
        self._sections, self._wording = sections, wording
        return self

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        page = template("summary.html", self._wording)
        return str(page.render(sections=self._sections, link=self._wording.shown))


def summary(ds: xr.Dataset, *, language: str = "en") -> Summary:
    """Every step's results in sentences and tables. It is a string, and HTML in a notebook."""
    return summary_in(ds, Wording(arguments.language(language)))


def summary_in(ds: xr.Dataset, wording: Wording) -> Summary:
    """The summary in a language, for Python or the command."""
    ds = as_campaign(ds)
    return Summary._of(list(sections(ds).values()) or [campaign_section(ds)], wording)


def sections(ds: xr.Dataset) -> dict[str, Section]:
    """A section for each step that is present, with that step's notes and warnings."""
    with remembering():
        found = {step: by_label.section(ds, step, label_section) for step in record.present(ds)}
        for step in (step for step in STEPS if step not in found):
            if warnings := by_label.failures(ds, step):
                title = notices.phrase("summary.no_results", step=step)
                found[step] = Section(title, warnings=warnings)
    return {step: found[step] for step in STEPS if step in found}


def label_section(ds: xr.Dataset, step: str) -> Section:
    """A step's section for a Dataset of one label, with the notices of its record."""
    stored = record.notices_of(record.require(ds, step))
    section: Section = shown.of(step).section(ds)
    section.notes += [notice for notice in stored if not notice.is_warning]
    warnings = [notice for notice in stored if notice.is_warning]
    # An older archive holds only the text of a warning that the section may give too.
    known = set(map(str, warnings))
    section.warnings = warnings + [each for each in section.warnings if str(each) not in known]
    return section


def campaign_section(ds: xr.Dataset) -> Section:
    """What stands for the sections of a Dataset on which no step has run."""
    dims = slices.measured_dims(ds)
    names = measurements(ds.isel(dict.fromkeys(dims, 0)))
    held = notices.phrase(
        "summary.measurements" if names else "summary.no_measurements", names=names
    )
    sizes = [notices.phrase("summary.sites", count=ds.sizes["site"])]
    sizes += [notices.phrase("summary.labels", count=ds.sizes[dim], dim=dim) for dim in dims]
    finding = notices.finding("summary.no_step", sizes=sizes, measurements=held)
    return Section(notices.phrase("summary.campaign"), [finding])


@cache
def template(name: str, wording: Wording) -> Any:
    """One of the package's templates, in which every notice is worded and every value escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("geoxr.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: wording.shown(value) if isinstance(value, _WORDED) else value,
    )
    environment.globals |= {"phrase": notices.phrase, "language": wording.language}
    environment.filters["plain"] = dataclasses.replace(wording, register="plain").text
    return environment.get_template(name)


def _as_text(section: Section, wording: Wording) -> str:
    def wrapped(sentences: list[Notice]) -> str:
        texts = map(wording.text, sentences)
        return "\n".join(textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in texts)

    warnings = [notices.phrase("summary.warning", notice=each) for each in section.warnings]
    parts = [
        wrapped(section.findings),
        *(table.as_text(wording) for table in section.tables),
        wrapped(section.notes + warnings),
    ]
    title = wording.text(section.title)
    return f"{title}\n{'=' * len(title)}\n" + "\n\n".join(filter(None, parts))
