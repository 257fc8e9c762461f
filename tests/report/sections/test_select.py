def test_selection_tests_and_missing_values_are_reported(full, said):
    text = said(full)
    assert (
        f'Of 2 candidate models, "{full.select_rank.where(lambda r: r > 0).idxmin().item()}"'
        in text
    )
    assert 'matern 99 failed: kappa, if not "estimate", must be' in text
    assert "<script> matters; there is no such evidence for noise" in text
    assert "Wald" not in text
    assert "Warning: 1 of 80 sites has missing values" in text
    assert f"an RMSE of {full.cv_score.sel(score='rmse'):.0f} R$/ha" in text
