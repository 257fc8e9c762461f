def test_the_map_has_its_units_its_caveat_and_its_areas(full, said):
    text = said(full)
    assert f"Over {full.pred_mean.count().item():,} cells of side 50 m" in text
    assert "the standard deviations include that error" in text
    assert f"covers {full.zone_percent.max():.0f}% of the map" in text
    assert "area (ha)" in text
