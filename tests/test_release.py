"""A program written against a release gives what it gave there, perhaps with more beside it."""

import json

import pytest

from tests.release import program, second_program

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_pictures")]

PARTS = [
    pytest.param(each.FIGURES, part, id=f"{release}-{part.__name__}")
    for release, each in {"first": program, "second": second_program}.items()
    for part in each.PARTS
]

# Released figures that were wrong. That map ignored a site with a response and no covariate.
CORRECTED = {
    "commands: text": {
        "pred_mean": [11.744788, 12.916081, 10.822453, 12.621542, 12.155927],
        "pred_sd": [0.443015, 0.569017, 0.494467, 0.485634, 0.470023],
        "pred_signal_sd": [0.233371, 0.426591, 0.320463, 0.306659, 0.281285],
    }
}


def changes(now, then, place):
    """Each way in which `now` fails to hold `then`."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then:
            if key in now:
                yield from changes(now[key], then[key], f"{place}, {key}")
            else:
                yield f"{place}: {key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        if any(any(changes(new, old, place)) for new, old in zip(now, then, strict=True)):
            yield f"{place}: {now}, but was {then}"
    elif isinstance(then, float) and isinstance(now, float):
        # Another search may stop elsewhere on the same maximum. Map coordinates have no such slack.
        if now != pytest.approx(then, rel=1e-3 if abs(then) < 1e5 else 1e-7, abs=1e-5):
            yield f"{place}: {now}, but was {then}"
    elif now != then:
        yield f"{place}: {now}, but was {then}"


@pytest.mark.parametrize(("figures", "part"), PARTS)
def test_the_released_program_gives_the_released_results(figures, part):
    released, prefix = json.loads(figures.read_text(encoding="utf-8")), f"{part.__name__}: "
    for key, corrected in CORRECTED.items() if figures == program.FIGURES else ():
        for name, values in corrected.items():
            released[key][name]["values"] = values
    then = {k.removeprefix(prefix): v for k, v in released.items() if k.startswith(prefix)}
    now = program.outcome(part)
    assert now.keys() >= then.keys() if part is program.signatures else now.keys() == then.keys()
    found = list(changes(now, then, part.__name__))
    assert not found, "\n".join(found)


def test_a_change_is_noticed_and_an_addition_is_not():
    then = {"a": {"dims": "site", "values": [1.0, None]}}
    assert not list(changes(then | {"b": {}}, then, ""))
    for now in ({}, {"a": then["a"] | {"dims": "x"}}, {"a": then["a"] | {"values": [1.01, None]}}):
        assert list(changes(now, then, ""))
