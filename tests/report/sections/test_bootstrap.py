import pytest

from geoxr.report.summary import sections

pytestmark = pytest.mark.slow


def test_the_bootstrap_gives_intervals_discards_and_its_seed(full, told):
    intervals, spatial, _ = sections(full)["bootstrap"].tables
    discarded = full.boot_discarded[0].item()
    assert spatial.caption.figures == {"kind": "spatial", "count": 20, "discarded": discarded}
    assert told(full)["confidence.seed"] == {"seed": 4321}
    assert [row[0] for row in intervals.rows[-2:]] == ["practical_range", "nugget_share"]


def test_a_lazy_bootstrap_reads_as_a_computed_one(fitted):
    small = fitted.isel(site=slice(40)).spatlm.refit(fixed={"range": 200})
    lazy, computed = (small.spatlm.bootstrap(10, seed=1, compute=c) for c in (False, True))
    assert lazy.spatlm.summary() == computed.spatlm.summary()


def test_discarding_everything_gives_the_reason_and_no_empty_tables(all_discarded):
    section = sections(all_discarded)["bootstrap"]
    assert not section.tables
    assert not section.findings
    assert section.warnings[0].code == "results.discarded"
