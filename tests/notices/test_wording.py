import json
import pickle

import numpy as np
import pytest

from geoxr import notices
from geoxr.errors import refusal
from geoxr.notices import Notice, Wording, catalogue

ENGLISH = """
figure = "{value}"
lists = "{items}|{items:or}|{items:and 2}|{items:quoted}|{items:quoted 2}|{items:count}"
units = "{size:amount}|{ends:span}|{share:percent}|{year:label}|{share:.1f}"
options = 'Use {=na_values}, {=by:"{column}"} or {=mixing:"site"}.'

[sites]
by = "count"
one = "one"
other = { by = "audience", python = "{count} in Python", command = "{count} at the prompt" }
"""
PORTUGUESE = """
[sites]
by = "count"
one = "um"
other = "{count} e {size:amount}"
"""


@pytest.fixture(autouse=True)
def made_up_catalogue(tmp_path, monkeypatch):
    for language, text in {"en": ENGLISH, "pt": PORTUGUESE}.items():
        (tmp_path / language).mkdir()
        (tmp_path / language / "made_up.toml").write_text(text)
    for topic in ("common.toml", "flags.toml"):
        (tmp_path / "en" / topic).write_bytes((catalogue.FOLDER / "en" / topic).read_bytes())
    monkeypatch.setattr(catalogue, "FOLDER", tmp_path)
    yield
    catalogue.entries.cache_clear()


def test_lists_and_numbers_take_their_styles():
    assert str(notices.note("made_up.lists", items=np.array([1999, 2000, 2001]))).split("|") == [
        "1999, 2000 and 2001",
        "1999, 2000 or 2001",
        "1999, 2000 and 1 more",
        "'1999', '2000', '2001'",
        "'1999', '2000' and 1 more",
        "3",
    ]
    figures = {"size": (1234.5, "m^2"), "ends": (6.806, 6.808, None), "share": 0.25, "year": 1999}
    assert str(notices.note("made_up.units", **figures)) == "1,234 m²|6.806 to 6.808|25%|1999|0.2"


def test_an_option_is_spelt_for_its_audience_and_the_users_words_stay():
    notice = notices.remedy("made_up.options", column="x={a}")
    assert str(notice) == 'Use na_values=, by="x={a}" or mixing="site".'
    assert Wording(audience="command").text(notice) == 'Use --na-values, --by "x={a}" or --robust.'


def test_a_language_has_its_own_plurals_and_numbers_and_falls_back_on_english():
    def texts(count):
        notice = notices.note("made_up.sites", count=count, size=(2.5, "ha"))
        readers = Wording(), Wording(audience="command"), Wording("pt")
        return [reader.text(notice) for reader in readers]

    assert texts(1) == ["one", "one", "um"]
    assert texts(0) == ["0 in Python", "0 at the prompt", "0 e 2,50 ha"]
    assert texts(1200)[2] == "1.200 e 2,50 ha"
    assert Wording("pt").text(notices.note("made_up.figure", value=0.5)) == "0.500"


def test_a_notice_survives_strict_json_and_an_error_a_pickle():
    inner = notices.phrase("made_up.figure", value=np.inf)
    notice = notices.warning("made_up.figure", value=[inner, np.float32(2), "a"])
    notice = notice.with_remedy(notices.remedy("made_up.options", column="year"))
    assert Notice.restored(json.loads(json.dumps(notice.stored(), allow_nan=False))) == notice
    error = pickle.loads(pickle.dumps(refusal("made_up.sites", count=3)))
    assert (error.code, error.notice.figures, error.args) == (
        "made_up.sites",
        {"count": 3},
        ("3 in Python",),
    )


@pytest.mark.parametrize("code", ["made_up.unknown", "../pt/trial.sites", "made_up.units", 7])
def test_a_stored_notice_that_cannot_be_worded_keeps_its_text(code):
    stored = {"code": code, "severity": "caution", "figures": {"count": 1}, "text": "As it was."}
    found = Notice.restored(stored)
    assert (str(found), found.severity) == ("As it was.", "caution")
