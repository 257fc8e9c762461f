from geoxr.report.summary import sections


def test_outliers_are_listed_farthest_first(fitted):
    notes = sections(fitted.spatlm.describe())["describe"].notes
    outliers = {
        n.figures["name"]: n.figures["sites"] for n in notes if n.code == "exploration.outliers"
    }
    assert outliers["zinc"][:2] == [54, 82]
