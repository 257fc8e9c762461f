import numpy as np
import pytest
import xarray as xr

from geoxr import notices
from geoxr.notices import Wording
from geoxr.report.cases import cases_of
from geoxr.report.first_page import FirstPage
from geoxr.report.links import linked
from geoxr.report.summary import sections
from tests.fields import simulate
from tests.report.quoted import figure, quoted, topic

pytestmark = pytest.mark.slow


def first_page(ds):
    return FirstPage.of(cases_of(ds)[0], [])


def test_the_findings_are_few_and_the_rates_have_their_totals(full):
    page = first_page(full)
    assert len(page.brief) <= 5
    assert all(each in page.full[key] for key, said in page.brief.items() for each in said)
    said = quoted(list(page.brief.values()))
    assert "prescription.rates" not in said
    assert "effects.association" in said
    (total, _), *_ = figure(quoted(page.rates.rows), "first_page.amount", "value")
    assert total == full.prescription_total.item()


def test_intervals_that_disagree_with_the_typical_error_come_first():
    ds = simulate(60)
    ds = ds.assign(z=ds.z - ds.z.min())
    assert "first_page.intervals_wider" not in topic(
        ds.spatlm.fit("z ~ 1").spatlm.predict(spacing=100), "trust"
    )
    held = {"nugget": 9, "partial_sill": 1, "range": 200}
    wide = ds.spatlm.fit("z ~ 1", fixed=held).spatlm.predict(spacing=100)
    first, second, *_ = next(iter(first_page(wide).brief.values()))
    assert (first.code, second.code) == ("first_page.intervals_wider", "first_page.below_zero")
    assert 9**0.5 < first.figures["implied"][0] < 11**0.5
    assert first.figures["error"][0] == wide.pred_typical_error.item()


def test_a_spike_is_told_from_intervals_that_are_too_narrow():
    ds = simulate(60)
    spiked = ds.assign(z=ds.z + 40 * (np.arange(60) == 5))
    robust = spiked.spatlm.fit("z ~ 1", family="t", df=4, mixing="site")
    narrow = ds.spatlm.fit("z ~ 1", fixed={"nugget": 0.01, "partial_sill": 0.02, "range": 200})
    for fitted, code in [(robust, "intervals_for_most"), (narrow, "intervals_narrower")]:
        assert (
            next(iter(topic(fitted.spatlm.predict(spacing=100), "trust"))) == f"first_page.{code}"
        )


def test_two_seasons_name_their_crops_and_each_has_its_own_error():
    ds = simulate(60, 1, nugget=0.01, reach=400)
    z = xr.concat([ds.z.where(np.arange(60) > 6), 3 * ds.z.where(np.arange(60) > 7)], "year")
    crop = xr.DataArray(["wheat", "barley"], dims="year").broadcast_like(z)
    ds = ds.assign(z=z, crop=crop).assign_coords(year=[1, 2])
    ds = ds.spatlm.fit("z ~ 1").spatlm.predict(spacing=100)
    assert figure(topic(ds, "map"), "first_page.with_crop", "crop") == ["wheat", "barley"]
    said = topic(ds, "trust")
    errors = [low for low, _, _ in figure(said, "findings.error", "error")]
    assert errors == ds.pred_typical_error.values.tolist()
    assert figure(said, "first_page.about", "count") == [8]


def test_a_coefficient_with_two_values_is_told_why(full, fitted):
    codes = [{each.code for each in sections(ds)["fit"].notes} for ds in (full, fitted)]
    assert codes[0] - codes[1] >= {"first_page.two_estimates", "first_page.two_pvalues"}


def test_only_known_labels_are_linked_and_they_stay_text():
    notice = notices.finding("findings.recheck_first", sites=["<b>", 7, 8], total=7, reason="sway")
    html = linked(notice, wording=Wording(), known={"<b>", "7"})
    assert [part.partition("</a>")[0] for part in html.split('"#map">')[1:]] == ["&lt;b&gt;", "7"]
    assert html.striptags() == str(notice)
