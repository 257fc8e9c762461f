def test_outliers_are_listed_farthest_first(fitted, said):
    assert "outliers in zinc, farthest first: sites 54, 82," in said(fitted.spatlm.describe())
