import html
import re

import pytest
import xarray as xr

import geoxr
from geoxr.notices import Wording
from geoxr.report.findings import findings
from geoxr.report.summary import sections
from geoxr.results.record import STEPS
from tests.said import refused, stored

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(full, tmp_path_factory):
    return full.spatlm.report(tmp_path_factory.mktemp("page") / "report.html")


def parts(path):
    text = re.sub(r'<a class="site"[^>]*>(.*?)</a>', r"\1", path.read_text("utf-8"))
    found = re.findall(r'<section id="([\w-]+)"[^>]*>(.*?)</section>', text, re.S)
    return {name: html.unescape(body) for name, body in found}


def test_the_page_opens_with_findings_and_has_a_section_for_each_step(full, page):
    brief, first, *steps, last = found = parts(page)
    assert (brief, first) == ("findings", "all-findings")
    assert (set(steps), last) == (set(STEPS) - {"clean", "blups"}, "reproduce")
    assert page.read_text("utf-8").index('<figure id="map"') < page.read_text("utf-8").index("<h2>")
    opening = findings(full)
    for notice in (*opening.sentences, *opening.warnings):
        assert Wording(register="plain").text(notice) in found[first]
    assert "<script>" in found[first]
    assert not re.search("crv|lmax|nugget|replicates|REML", found[first], re.I)
    for step, section in sections(full).items():
        assert " ".join(map(str, section.findings)) in found[step]
    assert full.spatlm.flagged()[0] in found[first]


def test_tables_fold_away_under_their_pictures(page):
    for step, body in parts(page).items():
        if "<table" in body and step in STEPS:
            assert body.rfind("</figure>") < body.index("<details>") < body.index("<table")


def test_the_page_ends_with_what_reproduces_it(page):
    end = parts(page)["reproduce"]
    for part in ("seed=4321", "spacing=50", "bins=15", "exclude=['<b>$7$%']", geoxr.__version__):
        assert part in end


def test_the_page_refers_to_nothing_outside_itself(page):
    text = page.read_text("utf-8")
    addresses = re.findall(r'(?:src|href)="([^"]{0,5})', text)
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert not re.search(r"url\(|@import|<script[^>]*src|<b>|https?:", text)
    assert text.count("<script") == text.count("</script>") == 2
    assert text.count("<figure") == len(re.findall("<figcaption>[^<]{20}", text)) == 20


def test_blups_have_a_section_whose_levels_are_text(ranked, tmp_path):
    page = ranked.spatlm.report(tmp_path / "report.html")
    text, body = page.read_text("utf-8"), parts(page)["blups"]
    assert " ".join(map(str, sections(ranked)["blups"].findings)) in body
    assert all(level in body for level in ranked.blup_level.values)
    assert 0 < body.rfind("</figure>") < body.index("<details>") < body.index("<table")
    assert not re.search(r"url\(|@import|<script[^>]*src|<b>|https?:", text)
    assert text.count("<script") == text.count("</script>") <= 2


def test_advice_on_outliers_is_among_the_findings(fitted, tmp_path):
    heavy = fitted.spatlm.refit(family="t", df=4)
    remedy = next(each.remedy for each in stored(heavy, "fit").values() if each.remedy)
    assert str(remedy) in parts(heavy.spatlm.report(tmp_path / "t.html"))["findings"]


def test_a_lazy_bootstrap_that_discards_all_is_explained(all_discarded, tmp_path):
    found = parts(all_discarded.spatlm.report(tmp_path / "report.html"))
    assert str(sections(all_discarded)["bootstrap"].warnings[0]) in found["bootstrap"]
    assert "<img" not in found["bootstrap"]


def test_a_bare_campaign_has_a_page(tmp_path):
    page = geoxr.datasets.load("wheat").spatlm.report(tmp_path / "report.html")
    assert "224" in parts(page)["campaign"]


def test_the_page_never_replaces_its_archive(fitted, tmp_path):
    fitted.to_netcdf(archive := tmp_path / "results.nc")
    with xr.open_dataset(archive) as ds, refused("writing.would_replace_input"):
        ds.spatlm.report(archive)


def test_stale_results_leave_no_page(fitted, tmp_path):
    with refused("results.stale"):
        fitted.isel(site=slice(50)).spatlm.report(tmp_path / "report.html")
    assert not list(tmp_path.iterdir())
