"""The catalogue against the source: each code that is used has its sentences, and the reverse."""

import ast

import pytest

from geoxr.notices import catalogue
from tests.notices.codes import faults, figures_of, literals, sources

pytestmark = pytest.mark.slow

MAKERS = {"warning", "caution", "note", "finding", "remedy", "phrase", "name", "refusal"}
TOPICS = sorted({path.stem for path in (catalogue.FOLDER / "en").glob("*.toml")} - {"flags"})
TRANSLATED = sorted({path.parent.name for path in catalogue.FOLDER.glob("*/*.toml")} - {"en"})


def codes_of(node):
    if isinstance(node, ast.IfExp):
        return codes_of(node.body) + codes_of(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) else []


def uses():
    for path, tree in sources():
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args):
            if ast.unparse(call.func).removeprefix("notices.") in MAKERS:
                for code in codes_of(call.args[0]):
                    yield f"{path.name}:{call.lineno}", code, {each.arg for each in call.keywords}


def test_each_notice_gives_the_figures_that_its_sentences_quote():
    found = []
    for place, code, given in uses():
        try:
            lacking = figures_of(catalogue.entry(code)) - given
        except KeyError:
            found.append(f"{place}: no entry for {code}")
            continue
        # None stands for figures that are passed with **.
        if lacking and None not in given:
            found.append(f"{place}: {code} lacks {lacking}")
    assert not found, "\n".join(found)


@pytest.mark.parametrize("topic", TOPICS)
def test_each_entry_is_used(topic):
    assert not {f"{topic}.{name}" for name in catalogue.entries(topic)} - set().union(*literals())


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


@pytest.mark.parametrize("language", TRANSLATED)
def test_a_language_has_every_message_plural_form_and_placeholder(language):
    found = [
        fault
        for topic in TOPICS
        for fault in faults(topic, catalogue.entries(topic), catalogue.entries(topic, language))
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "own",
    [
        {},
        {"sites": "{count} pontos"},
        {"sites": {"by": "count", "other": "{count} pontos"}},
        {"sites": {"by": "count", "one": "um ponto", "other": "{count} pontos"}},
        {"sites": {"by": "count", "one": "{count ponto", "other": "{count} pontos"}},
    ],
)
def test_a_faulty_translation_is_found(own):
    english = {"sites": catalogue.entry("summary.sites")}
    assert len(faults("summary", english, own)) == 1
    assert not faults("summary", english, english)
