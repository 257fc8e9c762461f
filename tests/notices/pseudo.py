"""A made-up language, in which all that comes from the catalogue has no Latin letter."""

import contextlib
import html
import json
import re
import string
from unittest import mock

from geoxr.notices import catalogue
from geoxr.plot import sheets

# Portugal's thousands are set apart by spaces, so any point in a number is English.
LANGUAGE = "pt-PT"


def _marked(entry):
    if isinstance(entry, dict):
        return {key: each if key == "by" else _marked(each) for key, each in entry.items()}
    return "".join(
        re.sub(r"[A-Za-z0-9]", "ж", text).replace("{", "{{").replace("}", "}}")
        + ("ж" if (name or "").startswith("=") else f"{{{name}:{style}}}" if name else "")
        for text, name, style, _ in string.Formatter().parse(entry)
    )


@contextlib.contextmanager
def speaking_pseudo():
    """Portuguese is the made-up language. Gives a list that gathers the figures' texts."""
    entries, drawn, texts = catalogue.entries, sheets._drawn, []

    def marked(topic, language="en"):
        own = entries(topic)
        return own if language == "en" else {key: _marked(each) for key, each in own.items()}

    def recording(plot):
        images, text = drawn(plot)
        texts.append(text)
        return images, text

    with (
        mock.patch.object(catalogue, "entries", marked),
        mock.patch.object(sheets, "_drawn", recording),
    ):
        yield texts


def page_text(page):
    """What a report shows and its map reads, less the options and versions that reproduce it."""
    found = re.search(r'id="map-data"[^>]*>(.*?)</script>', page, re.DOTALL)
    readings = []
    for view in json.loads(found[1])["views"] if found else []:
        readings += [piece for each in view["readings"] for piece in each["pieces"][::2]]
        readings += [each[key] for each in view["layers"] for key in ("name", "title")]
        readings += [word for each in view["formats"].values() for word in each["words"].values()]
    page = re.sub(
        r'<(style|script).*?</\1>|<section id="reproduce".*?</section>', "", page, flags=re.S
    )
    return " ".join([html.unescape(re.sub(r"<[^>]*>", " ", page)), *readings])


def english_in(text):
    """The words of two letters or more, and the numbers with a decimal point."""
    return set(re.findall(r"[A-Za-z][A-Za-z_]+|\d+\.\d+", text)) - {"ou"}
