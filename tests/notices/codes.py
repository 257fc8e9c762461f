"""The codes in the source, and how a language's catalogue stands to the English one."""

import ast
import re
import string
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "geoxr"


@cache
def sources():
    found = [
        (path, ast.parse(path.read_text(encoding="utf-8")))
        for path in sorted(PACKAGE.rglob("*.py"))
    ]
    # A template asks for its words as Python does.
    return found + [
        (path, ast.parse(call))
        for path in sorted(PACKAGE.rglob("*.html"))
        for call in re.findall(r'\bphrase\("[^()]*\)', path.read_text(encoding="utf-8"))
    ]


@cache
def literals():
    """The strings of the source, as those that may stay English and those that may not.

    The first stand in an error, or belong to `geoxr inspect`, which has no other language.
    """
    inside, outside = set(), set()
    pending = [
        (tree, inside if "inspect" in str(path.relative_to(PACKAGE)) else outside)
        for path, tree in sources()
    ]
    while pending:
        node, found = pending.pop()
        refuses = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "refusal"
        found = inside if refuses or isinstance(node, ast.Raise) else found
        if isinstance(node, ast.Constant):
            found.add(node.value)
        pending += [(child, found) for child in ast.iter_child_nodes(node)]
    return inside, outside


def to_translate(topic, english):
    """A topic's entries, less those that may stay English."""
    return {key: entry for key, entry in english.items() if f"{topic}.{key}" in literals()[1]}


def figures_of(entry):
    """The figures that an entry chooses by or quotes."""
    if isinstance(entry, dict):
        variants = [figures_of(each) for key, each in entry.items() if key != "by"]
        return {entry["by"]}.union(*variants) - {"audience", "register"}
    names = set()
    for _, name, style, _ in string.Formatter().parse(entry):
        if name:
            names |= figures_of(style) if name.startswith("=") else {name}
    return names


def placeholders(sentence):
    return {(name, style) for _, name, style, _ in string.Formatter().parse(sentence) if name}


def differences(english, own, place):
    """Where a translated entry lacks a choice or a placeholder, or has one too many.

    It may add a choice between `one` and `other`, by a figure that the English sentence quotes.
    """
    is_plural = isinstance(own, dict) and own.keys() == {"by", "one", "other"}
    if isinstance(english, str) and is_plural and own["by"] in figures_of(english):
        english = {"by": own["by"], "one": english, "other": english}
    if type(english) is not type(own):
        yield f"{place}: its choices are not those of the English"
    elif isinstance(english, str):
        try:
            if odd := placeholders(english) ^ placeholders(own):
                yield f"{place}: the placeholders differ in {sorted(odd)}"
        except ValueError as error:
            yield f"{place}: {error}"
    elif english["by"] != own.get("by") or english.keys() != own.keys():
        yield f"{place}: must choose by {english['by']} among {sorted(english.keys() - {'by'})}"
    else:
        for key in sorted(english.keys() - {"by"}):
            yield from differences(english[key], own[key], f"{place}.{key}")


def faults(topic, english, own):
    """All that is missing or wrong in one topic of a language."""
    found = [f"{topic}.{key}: missing" for key in to_translate(topic, english) if key not in own]
    for key, entry in own.items():
        if key in english:
            found += differences(english[key], entry, f"{topic}.{key}")
        else:
            found.append(f"{topic}.{key}: not in the English")
    return found
