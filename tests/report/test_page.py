import html
import json
import os
import re
import shutil
import subprocess

import pytest
import xarray as xr

import geoxr
from geoxr.results.record import STEPS

# The report runs no script, so another page loads it at two widths and measures it.
PROBE = """<!DOCTYPE html>
<iframe src="report.html" width="360"></iframe><iframe src="report.html" width="1200"></iframe>
<script>
onload = () => document.body.textContent = JSON.stringify([frames[0], frames[1]].map(frame => ({
  overflow: frame.document.documentElement.scrollWidth - frame.innerWidth,
  title: frame.document.querySelector("h1").textContent,
  markup: frame.document.querySelectorAll("b, i, script").length,
  scales: [...frame.document.images].map(image => image.width / image.naturalWidth),
})));
</script>"""


@pytest.fixture(scope="module")
def page(full, tmp_path_factory):
    return full.spatlm.report(tmp_path_factory.mktemp("page") / "report.html")


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program = shutil.which("chromium")
    if program is None:
        if os.environ.get("CI"):
            pytest.fail("chromium is missing")
        pytest.skip("needs chromium")
    settings = [
        *("--headless", "--hide-scrollbars", "--no-sandbox", "--disable-gpu"),
        "--allow-file-access-from-files",
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
    ]

    def run(*arguments):
        command = [program, *settings, *arguments]
        return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()

    return run


def parts(path):
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', path.read_text("utf-8"), re.S)
    return {name: html.unescape(body) for name, body in found}


def test_the_page_opens_with_findings_and_has_a_section_for_each_step(full, page):
    first, *steps, last = found = parts(page)
    assert (first, set(steps), last) == ("findings", set(STEPS), "reproduce")
    assert found[first].index("The model") < found[first].index("candidate models")
    for part in ("<script> matters", "practical range", "re-check", "has missing values"):
        assert part in found[first]
    assert full.spatlm.flagged()[0] in found[first]


def test_the_page_ends_with_what_reproduces_it(page):
    end = parts(page)["reproduce"]
    for part in ("seed=4321", "spacing=50", "bins=15", "exclude=['<b>$7$%']", geoxr.__version__):
        assert part in end


def test_the_page_refers_to_nothing_outside_itself(page):
    text = page.read_text("utf-8")
    addresses = re.findall(r'(?:src|href)="([^"]{0,5})', text)
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert not re.search(r"url\(|@import|<script|<b>", text)
    assert text.count("<figure>") == len(re.findall("<figcaption>[^<]{20}", text)) == 11


def test_the_page_fits_a_phone_and_a_desk(page, chromium):
    probe = page.with_name("probe.html")
    probe.write_text(PROBE)
    body = re.search("<body>(.*)</body>", chromium("--dump-dom", probe.as_uri()), re.S)[1]
    for view in json.loads(html.unescape(body)):
        assert view["overflow"] <= 0
        assert (view["title"], view["markup"]) == ("<i>Farm</i> & 5%", 0)
        # An image that failed to load has no scale, and one that shrank far cannot be read.
        assert 0.4 < min(view["scales"]) <= max(view["scales"]) < 1


def test_the_page_prints(page, chromium):
    pdf = page.with_suffix(".pdf")
    chromium(f"--print-to-pdf={pdf}", page.as_uri())
    assert 5 <= len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) <= 15


def test_advice_on_outliers_is_among_the_findings(fitted, tmp_path):
    page = fitted.spatlm.refit(family="t", df=4).spatlm.report(tmp_path / "t.html")
    assert "does not resist outliers" in parts(page)["findings"]


def test_a_lazy_bootstrap_that_discards_all_is_explained(all_discarded, tmp_path):
    found = parts(all_discarded.spatlm.report(tmp_path / "report.html"))
    assert "discard=False" in found["findings"]
    assert "<img" not in found["bootstrap"]


def test_a_bare_campaign_has_a_page(tmp_path):
    page = geoxr.datasets.load("wheat").spatlm.report(tmp_path / "report.html")
    assert "224 sites" in parts(page)["campaign"]


def test_the_page_never_replaces_its_archive(fitted, tmp_path):
    fitted.to_netcdf(archive := tmp_path / "results.nc")
    with xr.open_dataset(archive) as ds, pytest.raises(geoxr.GeoxrError, match="the input"):
        ds.spatlm.report(archive)


def test_stale_results_leave_no_page(fitted, tmp_path):
    with pytest.raises(geoxr.GeoxrError, match="refit"):
        fitted.isel(site=slice(50)).spatlm.report(tmp_path / "report.html")
    assert not list(tmp_path.iterdir())
