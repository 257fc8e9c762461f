from geoxr.report.summary import sections


def test_directions_are_in_degrees(fitted):
    ds = fitted.spatlm.variogram(directions=[0, 45], estimator="cressie", bins=3)
    (table,) = sections(ds)["variogram"].tables
    assert [row[0] for row in table.rows] == ["0°"] * 3 + ["45°"] * 3
    assert table.caption.figures["estimator"] == "cressie"
