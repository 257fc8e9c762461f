"""What the findings say, by code and figures."""

from collections import defaultdict

from geoxr.notices import Notice, Wording
from geoxr.report.findings import findings


def quoted(said):
    """The figures of each notice in these, however deep, in lists by its code."""
    found = defaultdict(list)

    def walk(item):
        if isinstance(item, Notice):
            found[item.code].append(item.figures)
            item = list(item.figures.values())
        for each in item if isinstance(item, list) else []:
            walk(each)

    walk(said)
    return dict(found)


def topic(ds, name):
    """`quoted` of one topic of a Dataset's findings, all of which must have their words."""
    found = findings(ds)
    assert all(map(Wording(register="plain").text, [*found.sentences, *found.warnings]))
    return quoted([said for key, said in found.topics.items() if key.code == f"findings.{name}"])


def figure(said, code, name):
    """One figure of each notice of a code."""
    return [figures[name] for figures in said.get(code, [])]


def sizes(said):
    """The size of each change, with its sign."""
    changes = said.get("effects.change", [])
    return [each["size"].figures["ends"][0] * (1 if each["rises"] else -1) for each in changes]
