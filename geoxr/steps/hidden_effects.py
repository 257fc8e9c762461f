"""Effects that a test of one term misses: collinear covariates, and spatially confounded zones."""

import math

import numpy as np
import scipy

from geoxr.core.holdout.folds import sampled
from geoxr.core.runtime.arrays import Floats
from geoxr.results.effects import SIGNIFICANCE, factors_of, term_groups
from geoxr.results.sample import Sample

# The terms that are tested together are picked for it, so that test is stricter.
_TOGETHER = 0.005
# Levels are zones if a site's nearest neighbour shares its level this far beyond chance (Cohen's
# κ). Zones differ if they explain this share of what the other terms leave, at this level.
_PATCHY, _EXPLAINED, _PLAINLY = 0.5, 0.1, 0.001
# No later test will call a term unclear below this p-value, so the search for zones is spared.
_CERTAIN = 1e-12
# This many places show whether levels lie in patches.
_MOST_PLACES = 5000


def hidden_effects(
    sample: Sample, estimate: Floats, covariance: Floats, *, dependent: bool
) -> dict[str, list[str]]:
    """For a fit's record, the effects that are `masked` or `zoned`, each by its first term.

    The masked ones are those that Wald's F finds the clearest together, though none is clear alone.
    """
    groups = {terms[0]: terms for terms in term_groups(sample)}
    n, p = sample.matrix.shape

    columns = {
        key: [place for term in terms for place in sample.design.terms[term]]
        for key, terms in groups.items()
    }
    stderr = np.sqrt(covariance.diagonal()[:p])
    scores, correlation = estimate[:p] / stderr, covariance[:p, :p] / np.outer(stderr, stderr)
    known: dict[tuple[str, ...], float] = {}

    def pvalue(some: list[str]) -> float:
        if (keys := tuple(some)) not in known:
            at = [place for key in some for place in columns[key]]
            known[keys] = _wald(scores[at], correlation[at][:, at], n, p)
        return known[keys]

    alone = {key: pvalue([key]) for key in groups}
    kept = [key for key in groups if alone[key] >= SIGNIFICANCE]
    while len(kept) > 2:
        fewer = min(([each for each in kept if each != out] for out in kept), key=pvalue)
        if pvalue(fewer) > pvalue(kept):
            break
        kept = fewer
    together = len(kept) > 1 and "Intercept" in sample.design.labels and pvalue(kept) < _TOGETHER
    # Without an intercept, a factor's Wald test is of the overall mean too.
    doubtful = [k for k in groups if alone[k] > _CERTAIN or "Intercept" not in sample.design.labels]
    zoned = [key for key in doubtful if dependent and _zones_differ(sample, groups[key])]
    return {"masked": kept if together else [], "zoned": zoned}


def _wald(z: Floats, correlation: Floats, n: int, p: int) -> float:
    """The p-value of Wald's F for standardized estimates."""
    try:
        square = z @ (np.linalg.solve(correlation, z) if len(z) > 1 else z)
    except np.linalg.LinAlgError:
        return math.nan
    return float(scipy.special.fdtrc(len(z), n - p, square * (n - p) / n / len(z)))


def _zones_differ(sample: Sample, terms: list[str]) -> bool:
    """Whether a factor's levels lie in patches, and differ by ordinary least squares."""
    factor, *others = (each for term in terms for each in factors_of(sample, term))
    if others or not factor.levels:
        return False
    codes, field = factor.codes(sample.data, str).astype(np.int64), sample.field
    places, first = np.unique(field.points, axis=0, return_index=True)
    some = sampled(len(places), _MOST_PLACES)
    nearest = scipy.spatial.KDTree(places).query(places[some], k=2)[1][:, 1]
    chance = ((np.bincount(codes) / field.n) ** 2).sum()
    if np.mean(codes[first[some]] == codes[first[nearest]]) < chance + _PATCHY * (1 - chance):
        return False
    rest = np.delete(sample.matrix, sample.design.terms[terms[0]], axis=1)
    basis = scipy.linalg.orth(np.column_stack([np.ones(field.n), rest]))
    # The sample's field has each row's first guess, which is its own value on the link's scale.
    left = field.y - basis @ (basis.T @ field.y)
    share, df = 1 - field.n * field.variance / (left @ left), field.p - basis.shape[1]
    if share < _EXPLAINED or df < 1:
        return False
    statistic = share / df / ((1 - share) / (field.n - field.p))
    return bool(scipy.special.fdtrc(df, field.n - field.p, statistic) < _PLAINLY)
