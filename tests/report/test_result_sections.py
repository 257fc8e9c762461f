from geoxr.report.summary import sections


def test_flagged_sites_come_with_their_coordinates_and_values(fitted):
    ds = fitted.spatlm.influence()
    section, sites = sections(ds)["influence"], ds.spatlm.flagged()
    assert "Influential does not mean wrong." in section.findings[0]
    expected = ds.sel(site=sites).zinc.to_dataframe().reset_index()[["site", "x", "y", "zinc"]]
    shown = [list(map(float, row[:4])) for row in section.tables[0].rows]
    assert shown == expected.to_numpy().tolist()


def test_deletion_names_the_largest_displacement(full, said):
    assert f"Deleting site {full.deletion_displacement.idxmax().item()} moves" in said(full)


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


def test_the_map_has_its_units_its_caveat_and_its_areas(full, said):
    text = said(full)
    assert f"Over {full.pred_mean.count().item():,} cells of side 50 m" in text
    assert "pred_sd leaves that uncertainty out" in text
    assert f"covers {full.zone_percent.max():.0f}% of the map" in text
    assert "area (ha)" in text
