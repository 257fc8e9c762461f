from geoxr.report.summary import sections


def test_flagged_sites_come_with_their_coordinates_and_values(fitted):
    ds = fitted.spatlm.influence()
    section, sites = sections(ds)["influence"], ds.spatlm.flagged()
    assert section.findings[0].figures == {"sites": sites[:5], "count": len(sites)}
    expected = ds.sel(site=sites).zinc.to_dataframe().reset_index()[["site", "x", "y", "zinc"]]
    shown = [list(map(float, row[:4])) for row in section.tables[0].rows]
    assert shown == expected.to_numpy().tolist()
