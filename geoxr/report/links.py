"""Text in which each sample's label is a link to its place on the map."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from geoxr.notices import Notice, Wording
from geoxr.report.parts import SiteLabel

# The figures that name samples. A number under the first is a count of them.
_SITES, _SITE = "sites", "site"
# Stands on both sides of a label while its sentence is worded. No label has it.
_MARK = "\0"


def linked(
    value: Notice | str, *, wording: Wording, known: Collection[str], plain: bool = False
) -> Any:
    """A notice or a cell as HTML, perhaps in `plain` words, with links from the `known` labels."""
    from markupsafe import Markup, escape

    link = Markup('<a class="site" href="#map">{}</a>').format
    if not isinstance(value, Notice):
        is_site = isinstance(value, SiteLabel) and value in known
        return link(value) if is_site else escape(wording.shown(value))
    wording = replace(wording, register="plain") if plain else wording
    text, pieces = wording.text(value), wording.text(_marked(value, known)).split(_MARK)
    # A sentence that quotes its labels or cuts them short reads otherwise with the marks.
    if "".join(pieces) != text:
        return escape(text)
    return Markup().join(link(piece) if at % 2 else piece for at, piece in enumerate(pieces))


def _marked(value: Any, known: Collection[str]) -> Any:
    def label(site: Any) -> Any:
        if isinstance(site, Notice):
            return _marked(site, known)
        return f"{_MARK}{site}{_MARK}" if str(site) in known else site

    if isinstance(value, list):
        return [_marked(item, known) for item in value]
    if not isinstance(value, Notice):
        return value
    figures = {name: _marked(figure, known) for name, figure in value.figures.items()}
    if isinstance(sites := value.figures.get(_SITES), list):
        figures[_SITES] = list(map(label, sites))
    if _SITE in figures:
        figures[_SITE] = label(value.figures[_SITE])
    return replace(value, figures=figures, remedy=_marked(value.remedy, known))
