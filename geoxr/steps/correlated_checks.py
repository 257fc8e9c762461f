"""What `fit(correlated=...)` refuses: options, and labels whose data cannot support it."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from geoxr.core.estimation.joint import FULL_RANK
from geoxr.core.holdout.folds import sampled
from geoxr.core.model.field import Field
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import refusal
from geoxr.results.fit_options import FitOptions
from geoxr.results.sample import Sample

# The derivatives' work grows with the fourth power of the number of labels.
MOST_LABELS = 60
# A response is a combination of others if they leave less than this share of its standard
# deviation, which allows for a file's rounding. Chance cannot, with so many samples to spare.
_ROUNDING, _SPARE_SAMPLES = 1e-3, 4
# This many shared samples show a combination as well as all would.
_MOST_SAMPLES = 1000


def require_possible(options: FitOptions, samples: Sequence[Sample]) -> None:
    """Refuse the options that correlated labels rule out."""
    if options.mixing == "site":
        raise refusal("correlated.site_wise")
    if options.family == "negbin":
        raise refusal("latent.correlated_negbin")
    if options.along:
        raise refusal("along.correlated")
    if options.grounds:
        raise refusal("correlated.own_grounds", name=options.within)
    if len({tuple(each.grounds.names) for each in samples if each.grounds}) > 1:
        raise refusal("fit.shared_needs_same_levels", name=options.within)
    held = options.held.items()
    if sizes := [each.name for each, value in held if value and each.scale == "variance"]:
        raise refusal("correlated.held_variance", name=sizes[0])


def require_few_labels(samples: Sequence[Sample]) -> None:
    """With about as many labels as sites, one is a combination of the others by chance."""
    count, sites = len(samples), int(np.any([each.used for each in samples], axis=0).sum())
    most = min((sites - max(each.field.p for each in samples)) // 2, MOST_LABELS)
    if count > max(most, 2):
        raise refusal("correlated.too_many_labels", labels=count, sites=sites, most=max(most, 2))


def require_sites(name: str, options: FitOptions, sample: Sample, labels: int) -> None:
    """A label needs more sites than it has parameters, with its loadings on the others."""
    model = options.model()
    loadings = (labels - 1 if labels <= FULL_RANK else 1) * (1 + model.structures)
    needed = sample.field.p + int((~model.held).sum()) + loadings + 1
    if sample.field.n < needed:
        raise refusal("correlated.too_few_sites", name=name, used=sample.field.n, needed=needed)


def require_distinct(names: Sequence[str], fields: Sequence[Field], used: Sequence[Flags]) -> None:
    """Refuse a response that, with the trends, is a combination of others where they share samples.

    The likelihood would have no maximum.
    """
    places = [np.cumsum(own) - 1 for own in used]

    def is_combination(label: int, others: Sequence[int]) -> bool:
        shared = np.flatnonzero(np.all([used[at] for at in (label, *others)], axis=0))
        most = _MOST_SAMPLES + sum(fields[at].p for at in (label, *others))
        shared = shared[sampled(len(shared), most)]
        if len(shared) <= len(others) + _SPARE_SAMPLES:
            return False
        columns = [fields[at].columns[places[at][shared]] for at in (label, *others)]
        trends = np.column_stack([np.ones(len(shared)), *(own[:, :-1] for own in columns)])
        return _first_follows(np.column_stack([own[:, -1] for own in columns]), trends)

    for label in reversed(range(len(fields))):
        for others in _likely_sets(label, used):
            if is_combination(label, others):
                for spare in list(others):
                    fewer = [at for at in others if at != spare]
                    others = fewer if fewer and is_combination(label, fewer) else others
                sources = [names[at] for at in sorted(others)]
                raise refusal("correlated.combination", name=names[label], others=sources)


def _likely_sets(label: int, used: Sequence[Flags]) -> Iterator[list[int]]:
    """Each other label, and then ever more of them, taken so as to keep the most shared samples."""
    left = [at for at in range(len(used)) if at != label]
    yield from ([at] for at in left if at < label)
    chosen, shared = list[int](), used[label]
    while left:
        chosen.append(left.pop(int(np.argmax([(shared & used[at]).sum() for at in left]))))
        shared = shared & used[chosen[-1]]
        if len(chosen) > 1:
            yield list(chosen)


def _first_follows(responses: Floats, trends: Floats) -> bool:
    """Whether the other responses explain all that the trends leave of the first."""
    basis = scipy.linalg.orth(trends, 1e-9)
    left = responses - basis @ (basis.T @ responses)
    sizes = np.linalg.norm(left, axis=0)
    varies = sizes > 1e-9 * np.linalg.norm(responses, axis=0)
    if not varies[0] or len(left) < basis.shape[1] + len(sizes) - 1 + _SPARE_SAMPLES:
        return False
    left = left[:, varies] / sizes[varies]
    explained = left[:, 1:] @ np.linalg.lstsq(left[:, 1:], left[:, 0])[0]
    return bool(np.linalg.norm(left[:, 0] - explained) < _ROUNDING)
