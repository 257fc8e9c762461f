def test_selection_tests_and_missing_values_are_reported(full, told):
    found, best = told(full), full.select_rank.where(lambda r: r > 0).idxmin().item()
    assert (found["estimates.best"]["count"], found["estimates.best"]["name"]) == (2, best)
    assert found["estimates.failed"]["name"] == "matern 99"
    terms = found["summary.some_terms_matter"]
    assert (terms["clear"], terms["tests"].figures["test"]) == (["<script>"], "F")
    assert "noise" in terms["unclear"]
    assert found["layout.missing_values"]["total"] == 80
    assert found["validation.rmse"]["error"] == [full.cv_score.sel(score="rmse").item(), "R$/ha"]
