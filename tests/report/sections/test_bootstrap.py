from geoxr.report.summary import sections


def test_the_bootstrap_gives_intervals_discards_and_its_seed(full, said):
    text = said(full)
    assert f"Spatial replicates: 20, of which {full.boot_discarded[0].item()} discarded" in text
    assert "The seed is 4321." in text
    rows = sections(full)["bootstrap"].tables[0].rows
    assert [row[0] for row in rows[-2:]] == ["practical_range", "nugget_share"]


def test_a_lazy_bootstrap_reads_as_a_computed_one(fitted):
    small = fitted.isel(site=slice(40)).spatlm.refit(fixed={"range": 200})
    lazy, computed = (small.spatlm.bootstrap(10, seed=1, compute=c) for c in (False, True))
    assert lazy.spatlm.summary() == computed.spatlm.summary()


def test_discarding_everything_gives_the_reason_and_no_empty_tables(all_discarded):
    section = sections(all_discarded)["bootstrap"]
    assert not section.tables
    assert not section.findings
    assert "discard=False" in section.warnings[0]
