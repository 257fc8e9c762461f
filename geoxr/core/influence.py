"""Local influence of perturbing the response, y + Aω.

With H the objective's Hessian and Δ = ∂²/∂θ∂ωᵀ, everything follows from B = −ΔᵀH⁻¹Δ. It has the
rank of θ at most, so it is kept as the factor C of B = CᵀC. The method is Cook's (1986). After
REML the objective also has −½ log|XᵀΣ⁻¹X|, which moves H and not Δ. See "Local influence" in
`docs/methods.md`.
"""

from dataclasses import dataclass

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.responses import loading_ridge
from geoxr.core.model.family import Family, Gaussian
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.model.terms.spatial import stretch
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.solvers.choice import solver_for
from geoxr.core.solvers.derivatives import Derived, Jet
from geoxr.core.solvers.matrices import symmetric_root

SCHEMES = ("additive", "scaled")
OBJECTIVES = ("likelihood", "q")
MEASURES = ("ci", "bi", "lmax", "lmax2", "predictor")
# Eigenvalues that differ by less than this share are equal.
TIE = 1e-6
# One place can afford a dense factor of this many sites, which a large nugget needs.
_LOCAL_SITES = 1500


@dataclass(frozen=True, eq=False)
class Influence:
    """`values` is (scheme, objective, measure, site), and `eigenvalues` are B's first three.

    `observed` is false if the objective was not concave, so that H had to be replaced. The
    `predictor` is about one response, whose `rows` alone set its cutoff.
    """

    values: Floats
    eigenvalues: Floats
    observed: bool
    rows: slice

    @property
    def cutoffs(self) -> Floats:
        cutoffs: Floats = self.values.mean(axis=-1) + 2 * self.values.std(axis=-1, ddof=1)
        own = self.values[..., -1, self.rows]
        cutoffs[..., -1] = own.mean(axis=-1) + 2 * own.std(axis=-1, ddof=1)
        return cutoffs

    @property
    def flags(self) -> Flags:
        # Rounding must not flag a site where all are alike.
        return self.values > self.cutoffs[..., None] * (1 + 1e-9)


@dataclass(frozen=True, eq=False)
class Curvature:
    """All that is the same wherever the `predictor` is. Lists are by scheme and then objective.

    `roots` are the factors C, and `halves` take a gradient in θ to their rows. `solved` is Σ⁻¹ of
    the basis and the residuals, and `moved` has the derivatives of the last.
    """

    fitted: Fitted
    measures: Floats
    eigenvalues: Floats
    observed: bool
    roots: list[Floats]
    halves: list[Floats]
    solved: Floats
    moved: Floats

    def at(self, place: Rows, design: Floats, rows: slice) -> Influence:
        """All measures, with the `predictor` at a `place` whose row of X is `design`."""
        gradient = _prediction_gradient(self, place, design)
        pairs = zip(self.halves, self.roots, strict=True)
        predictor = _directions(np.array([half @ gradient @ root for half, root in pairs]))
        predictor = predictor.reshape(*self.measures.shape[:2], 1, -1)
        values = np.concatenate([self.measures, predictor], axis=2)
        return Influence(values, self.eigenvalues, self.observed, rows)


def local_influence(fitted: Fitted, schemes: list[str], objectives: list[str]) -> Curvature:
    """The curvature of each objective under each scheme."""
    return local_influences(fitted, schemes, objectives, [slice(None)])[0]


def local_influences(
    fitted: Fitted, schemes: list[str], objectives: list[str], parts: list[slice]
) -> list[Curvature]:
    """The same where only some rows are perturbed, for each of several `parts` of them."""
    fitted = fitted.with_weights_held()
    field, factor = fitted.field, fitted.factor
    jet = fitted.jet(second=True)
    solved = factor.solve(np.column_stack([field.basis, fitted.working_residual])).T
    pull = solved[-1]
    moved = factor.solve_derivatives(fitted.working_residual[:, None])[:, :, 0]
    # The derivatives in θ of Σ⁻¹e, and of δ.
    pull1 = np.vstack([-solved[:-1], moved])
    delta1 = np.concatenate([np.zeros(field.p), jet.gram1 @ fitted.contrast @ fitted.contrast])

    weight, weight1 = fitted.family.weight(fitted.delta, field.n - field.p * fitted.model.reml)
    roots, observed = [], True
    for objective in objectives:
        family, slope = (Gaussian(weight), 0.0) if objective == "q" else (fitted.family, weight1)
        half, concave = _half_inverse(family, jet, fitted)
        observed &= concave
        roots.append((half @ (-weight * pull1 - slope * np.outer(delta1, pull)), half))

    def curvature(rows: slice) -> Curvature:
        values, eigenvalues, kept = [], [], []
        for scheme in schemes:
            factors = [root[:, rows] for root, _ in roots]
            if scheme == "scaled":
                scaled = symmetric_root(factor.dense()[rows, rows], np.vstack(factors).T).T
                factors = np.split(scaled, np.cumsum([len(root) for root in factors])[:-1])
            kept += factors
            for measures, leading in map(_measures, factors):
                values.append(measures)
                eigenvalues.append(leading)
        shape = len(schemes), len(objectives)
        return Curvature(
            fitted,
            np.reshape(values, (*shape, len(MEASURES) - 1, -1)),
            np.reshape(eigenvalues, (*shape, 3)),
            observed,
            kept,
            [half for _, half in roots] * len(schemes),
            solved.T,
            moved,
        )

    return list(map(curvature, parts))


def _half_inverse(family: Family, jet: Jet, fitted: Fitted) -> tuple[Floats, bool]:
    """R with RᵀR = −H⁻¹ and zeros for the parameters left out, and whether H itself served."""
    hessian, p = likelihood.derivatives(family, jet, reml=fitted.model.reml)[1], fitted.field.p
    assert hessian is not None
    free, ridge = fitted.informed, np.diag(np.append(np.zeros(p), loading_ridge(fitted.covariance)))
    inverse = likelihood.invert(ridge - hessian, free)
    concave = inverse is not None
    if inverse is None:
        expected = likelihood.expected_information(family, jet) + ridge
        inverse, free = likelihood.invert_or_trend(expected, free, p)
    half = np.zeros((len(inverse), len(free)))
    half[:, free] = np.linalg.cholesky(inverse).T
    return half, concave


def _measures(root: Floats) -> tuple[Floats, Floats]:
    diagonal = np.einsum("ki,ki->i", root, root)
    eigenvalues, vectors = np.linalg.eigh(root @ root.T)
    eigenvalues, vectors = eigenvalues[::-1], vectors[:, ::-1]
    leading = np.full((2, root.shape[1]), np.nan)
    for row, eigenvalue in enumerate(eigenvalues[:2]):
        # Equal eigenvalues have no one eigenvector, and rounding would choose among them.
        tied = np.abs(eigenvalues - eigenvalue) <= TIE * eigenvalue
        leading[row] = np.linalg.norm(vectors[:, tied].T @ root, axis=0)
    measures = np.vstack([2 * diagonal, diagonal / diagonal.sum(), _directions(leading)])
    return measures, np.append(eigenvalues, [0.0, 0.0])[:3]


def _directions(vectors: Floats) -> Floats:
    size = np.linalg.norm(vectors, axis=1, keepdims=True)
    directions: Floats = np.abs(vectors) / np.where(size > 0, size, np.nan)
    return directions


def _prediction_gradient(curvature: Curvature, place: Rows, design: Floats) -> Floats:
    """∂/∂θ of x₀ᵀβ + c₀ᵀΣ⁻¹(y − Xβ)."""
    fitted, solved, slopes = curvature.fitted, curvature.solved, curvature.moved
    field, covariance = fitted.field, fitted.covariance
    rows, weights = field.rows, fitted.working_weights
    if count := fitted.solver.neighbors:
        gaps = np.linalg.norm(stretch(rows.places - place.places, fitted.solver.metric), axis=1)
        near = np.argsort(gaps, kind="stable")[: max(_LOCAL_SITES, 2 * count)]
        rows = rows.take(near).renumbered()
        factor = solver_for(rows, None).factor(
            covariance, None if weights is None else weights[near]
        )
        solved = factor.solve(np.column_stack([field.basis[near], fitted.working_residual[near]]))
        slopes = factor.solve_derivatives(fitted.working_residual[near, None])[:, :, 0]
    cross = covariance.signal(place, rows)[0]
    by_covariance = slopes @ cross
    by_trend = design @ field.to_coefficients - cross @ solved[:, :-1]
    (ground,) = place.by_ground
    if ground not in rows.by_ground:
        return np.concatenate([by_trend, by_covariance])
    sites, derived = rows.by_ground[ground], Derived(covariance.on(ground))
    slopes = derived.slopes(covariance.sum.spatial, Pairs.between(place, rows.alone(ground)))
    moved = derived.complete(slopes[:, 0], cross[sites]) @ solved[sites, -1]
    by_covariance[covariance.sum.places(ground)] += moved
    return np.concatenate([by_trend, by_covariance])
