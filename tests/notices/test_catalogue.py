"""The catalogue against the source: each code that is used has its sentences, and the reverse."""

import ast
import re
import string
from pathlib import Path

import pytest

import geoxr
from geoxr.notices import catalogue

pytestmark = pytest.mark.slow

MAKERS = {"warning", "caution", "note", "finding", "remedy", "phrase", "refusal"}
SOURCES = [
    (path, ast.parse(path.read_text(encoding="utf-8")))
    for path in sorted(Path(geoxr.__file__).parent.rglob("*.py"))
]
# A template asks for its words as Python does.
SOURCES += [
    (path, ast.parse(call))
    for path in sorted(Path(geoxr.__file__).parent.rglob("*.html"))
    for call in re.findall(r'\bphrase\("[^()]*\)', path.read_text(encoding="utf-8"))
]
TOPICS = sorted({path.stem for path in (catalogue.FOLDER / "en").glob("*.toml")} - {"flags"})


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


def codes_of(node):
    if isinstance(node, ast.IfExp):
        return codes_of(node.body) + codes_of(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) else []


def uses():
    for path, tree in SOURCES:
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args):
            if ast.unparse(call.func).removeprefix("notices.") in MAKERS:
                for code in codes_of(call.args[0]):
                    yield f"{path.name}:{call.lineno}", code, {each.arg for each in call.keywords}


def test_each_notice_gives_the_figures_that_its_sentences_quote():
    faults = []
    for place, code, given in uses():
        try:
            lacking = figures_of(catalogue.entry(code)) - given
        except KeyError:
            faults.append(f"{place}: no entry for {code}")
            continue
        # None stands for figures that are passed with **.
        if lacking and None not in given:
            faults.append(f"{place}: {code} lacks {lacking}")
    assert not faults, "\n".join(faults)


@pytest.fixture(scope="module")
def literals():
    nodes = (node for _, tree in SOURCES for node in ast.walk(tree))
    return {node.value for node in nodes if isinstance(node, ast.Constant)}


@pytest.mark.parametrize("topic", TOPICS)
def test_each_entry_is_used(topic, literals):
    assert not {f"{topic}.{name}" for name in catalogue.entries(topic)} - literals


@pytest.mark.parametrize("topic", TOPICS)
def test_each_choice_has_a_sentence_for_every_case(topic):
    def is_whole(entry):
        if not isinstance(entry, dict):
            return isinstance(entry, str)
        variants = {key: each for key, each in entry.items() if key != "by"}
        pairs = [{"true", "false"}, {"python", "command"}, {"full", "plain"}, {"one", "other"}]
        halves = any(len(pair & variants.keys()) == 1 for pair in pairs) and "other" not in variants
        return "by" in entry and not halves and all(map(is_whole, variants.values()))

    assert not [name for name, entry in catalogue.entries(topic).items() if not is_whole(entry)]
