import numpy as np
import pytest
from numpy.testing import assert_allclose

import geoxr
from tests.fields import (
    COVARIANCES,
    FAMILIES,
    ROBUST,
    arrays,
    changed,
    dense_covariance,
    gaussian_loglik,
    held,
    named,
    simulate,
)
from tests.said import refused


def is_tied(found):
    """In oxford's t fits four eigenvalues are equal, so the reference is one arbitrary vector."""
    return found.sizes["site"] == 126 and "tie" in found.attrs["geoxr_influence"]


@pytest.mark.slow
def test_every_vector_agrees_with_brute_force(derived):
    for fitted, values in derived:
        found = fitted.spatlm.influence()
        for key, measures in values["influence"].items():
            scheme, objective = key.split("/")
            for measure, expected in measures.items():
                own = found.sel(scheme=scheme, objective=objective, measure=measure)
                if key == "scaled/likelihood" and measure == "lmax2" and is_tied(found):
                    continue
                assert_allclose(own.influence_value, expected, rtol=0, atol=1e-3 * max(expected))
                cutoff = np.mean(expected) + 2 * np.std(expected, ddof=1)
                assert own.influence_cutoff == pytest.approx(cutoff, rel=1e-3)
                assert (own.influence_flag == (own.influence_value > own.influence_cutoff)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "fixed", "scheme"),
    [
        (model, fixed, ("additive", "scaled")[(at + bool(fixed)) % 2])
        for at, model in enumerate(COVARIANCES)
        for fixed in (None, {"range": 150.0})
    ],
    ids=str,
)
def test_the_leading_curvature_is_the_displacement_of_a_real_refit(model, fixed, scheme):
    ds = simulate(40, seed=4)
    fitted = ds.spatlm.fit(**model, fixed=fixed).spatlm.influence()
    estimate, own = fitted.fit_estimate.values, fitted.sel(scheme=scheme, objective="likelihood")
    roots, vectors = np.linalg.eigh(dense_covariance(arrays(ds)[0], *estimate[-3:], **model))
    spread = (vectors * roots**0.5) @ vectors.T if scheme == "scaled" else np.eye(40)

    # The Dataset holds |v| alone, so its signs come from a numerical B.
    free = np.isfinite(fitted.fit_stderr.values)
    steps = np.diag(np.where(free, 1e-3 * fitted.fit_stderr, 0))[free]

    def slope(theta):
        sigma = dense_covariance(arrays(ds)[0], *theta[-3:], **model)
        return spread @ np.linalg.solve(sigma, ds.z.values - arrays(ds)[1] @ theta[:-3])

    def loglik(*moves):
        return gaussian_loglik(ds, estimate + sum(moves), **model)

    mixed = np.array([slope(estimate + s) - slope(estimate - s) for s in steps]) / 2
    hessian = [
        [loglik(s, t) - loglik(s, -t) - loglik(-s, t) + loglik(-s, -t) for s in steps]
        for t in steps
    ]
    leading = np.linalg.eigh(-4 * mixed.T @ np.linalg.solve(hessian, mixed))[1][:, -1]
    direction = np.sign(leading) * own.influence_value.sel(measure="lmax").values
    displacements = []
    for size in (-0.01, 0.01):
        moved = changed(ds, slice(None), size * spread @ direction).spatlm.fit(**model, fixed=fixed)
        loss = loglik() - gaussian_loglik(ds, moved.fit_estimate.values, **model)
        displacements.append(2 * loss / size**2)
    assert np.mean(displacements) == pytest.approx(own.influence_eigenvalue.item(), rel=0.02)


@pytest.mark.parametrize("family", FAMILIES, ids=named)
def test_a_planted_outlier_is_flagged_first(field, family):
    found = changed(field, 16, 6.0).spatlm.fit(**family).spatlm.influence()
    assert found.influence_flag.sel(scheme="additive", measure="bi", site=17).all()
    assert found.spatlm.flagged()[0] == 17


def test_the_follow_up_takes_one_call_each(field):
    ds = changed(field, 16, 6.0).assign_coords(site=[f"s{k}" for k in range(60)])
    before = ds.spatlm.fit().spatlm.influence()
    sites = before.spatlm.flagged("bi")
    after = before.spatlm.refit(exclude=sites)
    assert sites[0] == "s16"
    assert set(after.site[~after.fit_used].values) == set(sites)
    change = 100 * (after.fit_estimate - before.fit_estimate) / abs(before.fit_estimate)
    assert_allclose(before.spatlm.compare(after)["relative_change"], change)


def test_at_moves_only_the_predictor(fitted):
    default, moved = fitted.spatlm.influence(), fitted.spatlm.influence((50, 900))
    gap = abs(default.influence_value - moved.influence_value).max(["scheme", "objective", "site"])
    assert (gap > 1e-6).values.tolist() == [False] * 4 + [True]
    centre = {name: [float(fitted[name].mean())] for name in "xya"}
    assert_allclose(fitted.spatlm.influence(centre).influence_value, default.influence_value)


def test_with_a_known_covariance_the_curvature_is_the_leverage(field):
    found = field.spatlm.fit(fixed={"nugget": 1, "partial_sill": 0}).spatlm.influence()
    design = arrays(field)[1]
    leverage = np.diag(design @ np.linalg.pinv(design))
    assert_allclose(found.influence_value.sel(measure="ci")[0, 0], 2 * leverage)


def test_tied_eigenvalues_give_one_answer_in_any_site_order():
    ds = geoxr.datasets.load("oxford")
    forward, backward = (
        each.spatlm.fit(family="t", df=15).spatlm.influence()
        for each in (ds, ds.isel(site=slice(None, None, -1)))
    )
    assert is_tied(forward)
    assert_allclose(forward.influence_value, backward.influence_value[..., ::-1], atol=1e-6)


def test_left_out_sites_have_no_value_and_no_flag(fitted):
    found = fitted.spatlm.refit(exclude=[4]).spatlm.influence()
    assert found.influence_value.sel(site=4).isnull().all()
    assert not found.influence_flag.sel(site=4).any()
    rest = fitted.drop_sel(site=4).spatlm.refit().spatlm.influence()
    assert_allclose(found.influence_value.drop_sel(site=4), rest.influence_value)


def test_a_site_wise_fit_has_the_q_objective(field):
    found = changed(field, 16, 6.0).spatlm.fit(**ROBUST).spatlm.influence()
    assert found.objective.values.tolist() == ["q"]
    assert "approximate" in found.attrs["geoxr_influence"]


def test_vecchia_has_the_additive_scheme(fitted):
    exact = fitted.spatlm.influence(scheme="additive")
    whole = fitted.spatlm.refit(neighbors=59)
    assert held(whole) == pytest.approx(held(fitted), rel=1e-4)
    assert_allclose(whole.spatlm.influence().influence_value, exact.influence_value, atol=1e-3)
    with refused("diagnostics.scaled_needs_dense"):
        whole.spatlm.influence(scheme="scaled")


def test_reml_points_to_the_sites_that_ml_does(fitted):
    by_ml, by_reml = (
        ds.spatlm.influence().influence_value.sel(scheme="additive", drop=True).values
        for ds in (fitted, fitted.spatlm.refit(method="reml"))
    )
    known = np.isfinite(by_ml)
    assert np.corrcoef(by_ml[known], by_reml[known])[0, 1] > 0.95
