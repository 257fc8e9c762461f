import pytest

import geoxr
from geoxr.results import record
from tests.farms import seasons

pytestmark = pytest.mark.slow

COLUMNS = ["step", "code", "severity", "text"]


def test_every_stored_notice_and_finding_has_a_row(full):
    table = full.spatlm.table("notices")
    assert table.columns.tolist() == COLUMNS
    assert set(table["severity"]) <= {"warning", "caution", "note", "finding", "remedy"}
    assert {"fit", "predict", "findings"} <= set(table.query("severity == 'finding'")["step"])
    assert "common.verbatim" not in set(table["code"])
    rows = set(table.itertuples(index=False, name=None))
    for step in record.present(full):
        for each in record.notices_of(record.require(full, step)):
            assert (step, each.code, each.severity, str(each)) in rows


def test_a_remedy_has_the_row_after_its_notice(fitted):
    table = fitted.spatlm.refit(family="t", df=4).spatlm.table("notices")
    at = table["code"].tolist().index("fit.weigh_sites")
    assert table["severity"][[at - 1, at]].tolist() == ["note", "remedy"]
    assert table["text"][at - 1].endswith(table["text"][at])


def test_a_campaign_with_no_step_has_one_finding():
    for ds in (geoxr.datasets.load("meuse"), seasons(20)):
        table = ds.spatlm.table("notices")
        assert table[COLUMNS[:3]].values.tolist() == [["findings", "summary.no_step", "finding"]]


def test_labels_come_first_in_the_index():
    farm = seasons(30)
    farm = farm.assign(w=farm.w.where(farm.year != 2002, 1.0))
    result = farm.spatlm.describe().spatlm.fit("cbind(z, w) ~ a").spatlm.anova()
    table = result.spatlm.table("notices")
    assert table.index.names == ["year", "response", None]
    failed = table[table["code"] == "labels.failed"]
    assert (failed.index[0][:2], failed["step"].tolist()) == ((2002, "w"), ["fit"])
    alone = result.sel(year=2001, response="z").spatlm.table("notices").query("step == 'fit'")
    own = table.xs((2001, "z"), level=["year", "response"])
    assert own.query("step == 'fit'").values.tolist() == alone.values.tolist()
    assert table.query("step == 'findings'").index.get_level_values("year").isna().all()
