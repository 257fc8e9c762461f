from geoxr import notices
from geoxr.broadcast.labels import slices
from tests.farms import seasons
from tests.said import heard, stored

YEARS = [slices.Label({"year": at}, {"year": 2001 + at}) for at in range(4)]


def sparse(used):
    return notices.warning("sample.too_many_coefficients", used=used, coefficients=9)


def test_the_same_notice_is_given_once_with_its_code_and_remedy():
    notice = sparse(5).with_remedy(notices.remedy("sample.no_terms"))
    (found,) = slices.by_code((year, notice) for year in YEARS)
    assert (found.code, found.severity, found.remedy) == (notice.code, "warning", notice.remedy)
    assert found.figures == {**notice.figures, "for_labels": slices.named(YEARS)}
    assert "2004" in str(found)
    assert notices.Notice.restored(found.stored()) == found


def test_of_more_than_two_that_differ_in_numbers_the_first_stands_for_all():
    pairs = [(year, sparse(at)) for at, year in enumerate(YEARS)]
    assert [each.figures["used"] for each in slices.by_code(pairs[:2])] == [0, 1]
    (found,) = slices.by_code(pairs)
    assert found.figures["used"] == 0
    assert found.figures["for_labels"].figures["example"] == YEARS[0].phrase


def test_notices_that_differ_in_words_are_all_kept():
    pairs = [(year, notices.verbatim(f"Old text {year}", "warning")) for year in YEARS]
    assert len(slices.by_code(pairs)) == len(YEARS)


def test_a_labels_warning_is_raised_with_its_own_code():
    farm = seasons(30)
    with heard() as found:
        result = farm.assign(a=farm.a.where(farm.site != 3)).spatlm.fit("z ~ a")
    own = stored(slices.unpacked(result.sel(year=2001)), "fit")
    codes = [code for code, notice in own.items() if notice.is_warning]
    assert codes
    assert all("2001" in str(found[code]["for_labels"]) for code in codes)
