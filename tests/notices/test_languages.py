"""Summaries, reports and the command in another language."""

import pickle
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import cli, notices
from geoxr.notices import Wording, names
from geoxr.plot import sheets
from geoxr.report.parts import Table
from geoxr.text import decimals
from tests.fields import simulate
from tests.notices.pseudo import LANGUAGE, english_in, page_text, speaking_pseudo
from tests.said import refused

# Abbreviations that every language keeps, and the formula's own function.
KEPT = {"ML", "log"}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A reopened analysis whose columns have one letter each, so that any word is geoxr's."""
    ds = simulate(40, nugget=0.1).spatlm.describe()
    with warnings.catch_warnings(action="ignore", category=geoxr.GeoxrWarning):
        ds = ds.assign(z=ds.z + 5).spatlm.select("log(z) ~ a", kappa=[0.5, 1.5])
        ds = ds.spatlm.variogram(permutations=0).spatlm.lr_test().spatlm.intervals()
        ds = ds.spatlm.predict(spacing=250, covariates={"a": 0.5}).spatlm.zones(2)
    return ds.spatlm.export(tmp_path_factory.mktemp("language") / "results.nc")


@pytest.mark.slow
def test_no_english_word_or_number_is_left_in_a_summary_a_report_or_a_figure(archive, tmp_path):
    ds, page = geoxr.open_campaign(archive), tmp_path / "page.html"
    command = ["report", str(archive), "--out", str(page), "--language", "pt_pt"]
    with speaking_pseudo() as figures:
        printed = CliRunner().invoke(cli.main, command, catch_exceptions=False).stdout
        said = ds.spatlm.table("notices", language=LANGUAGE)["text"]
        texts = [ds.spatlm.summary(language=LANGUAGE), *said, printed.replace(str(page), "")]
    html = page.read_text(encoding="utf-8")
    assert len(figures) > 5
    assert '<html lang="pt-PT">' in html
    assert english_in(" ".join([*texts, page_text(html), *figures])) <= KEPT
    assert len(english_in(ds.spatlm.summary())) > 100


@pytest.mark.slow
def test_an_analysis_warns_in_its_language_and_stores_english():
    ds = simulate(20, sill=0)
    skip = "describe,select,variogram,tests,intervals,cross_validate,influence,bootstrap,predict"
    with speaking_pseudo(), pytest.warns(geoxr.GeoxrWarning) as caught:
        both = [geoxr.analyze(ds, language=each, skip=skip, seed=1) for each in (LANGUAGE, "en")]
    assert ["ж" in str(each.message) for each in (caught[0], caught[-1])] == [True, False]
    xr.testing.assert_identical(*(each.assign_attrs(history="") for each in both))


@pytest.mark.parametrize("given", ["fr", "", "portuguese", None, "../pt"])
def test_an_unknown_language_is_refused_before_any_work(given, tmp_path):
    with refused("argument.unknown_choice", allowed=["en", "pt", "es"]):
        geoxr.analyze(tmp_path / "absent.csv", language=given)
    with refused("argument.unknown_choice"):
        simulate(5).spatlm.report(tmp_path / "page.html", language=given)


@pytest.mark.parametrize(
    ("language", "shown"), [("en", "12,345.5"), ("pt", "12.345,5"), ("es-MX", "12,345.5")]
)
def test_a_region_sets_the_marks_of_numbers_and_labels_stay(language, shown):
    frame = xr.DataArray([12345.5], {"site": ["1.5"]}).to_dataframe("mean")
    formats = {"mean": decimals(1)}
    table = Table.of(notices.verbatim("", "phrase"), frame, formats, given=["mean", "site"])
    assert table.as_text(Wording(language)).split() == ["site", "mean", "1.5", shown]


def test_ticks_take_the_marks_but_a_users_labels_do_not():
    def plot(ax):
        axes = ax.add((2, 2))
        axes.plot([0, 1], [0, 1])
        axes.set_xticks([0.25])
        axes.set_yticks([0], ["1.5"])

    with notices.languages.speaking("es"):
        assert set(re.findall(r"\S+", sheets._drawn(plot)[1])) == {"0,25", "1.5"}


def test_a_name_keeps_its_notice_until_the_user_changes_it():
    name = notices.name("names.predicted", name=notices.name("names.log", name="n"))
    attrs = names.named("long_name", pickle.loads(pickle.dumps(name)))
    assert names.name_in(attrs).notice.figures["name"].notice.code == "names.log"
    for changed in ({"long_name": "predicted P"}, {"long_name_notice": np.float64(1)}):
        assert type(names.name_in(attrs | changed)) is str
    assert type(names.parameter("Range")) is str
