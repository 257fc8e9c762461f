def test_directions_are_in_degrees(fitted, said):
    text = said(fitted.spatlm.variogram(directions=[0, 45], estimator="cressie", bins=3))
    assert text.count("45°") == 3
    assert "Cressie–Hawkins" in text
