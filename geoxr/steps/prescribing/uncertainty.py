"""A rule applied to what the true values may be: its mean, and the chance of the map's class."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geoxr.core.decisions.signal_draws import normal_scores
from geoxr.core.estimation.responses import Response
from geoxr.core.holdout import folds
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.simulation.realizations import Simulation
from geoxr.results.prediction import Prediction
from geoxr.results.whole import Part
from geoxr.steps.mapping.targets import targets_of
from geoxr.steps.prescribing.inputs import Inputs
from geoxr.steps.prescribing.rules import Rule

# The mean rate is applied, and the chance only shown. These trade their precision for time.
_DRAWS_FOR_MEAN, _DRAWS_FOR_CHANCE, _MOST_CELLS = 256, 128, 50_000
_LARGE, _DRAWS_IF_LARGE = 250_000, 64
# Places and realizations that give a correlation to about 0.02.
_PLACES, _REALIZATIONS = 100, 400
_VALUES_AT_ONCE = 2**16


def error_correlation(predictions: Sequence[Prediction]) -> Floats:
    """Between the responses' errors at one place, averaged over places. Only cokriging has any."""
    if len(predictions) == 1 or not isinstance(predictions[0].state.fitted, Response):
        return np.eye(len(predictions))
    parts = Part.of_all([each.ds for each in predictions], "prescribe")
    common = np.logical_and.reduce([each.mapped for each in predictions])
    if not (count := int(common.sum())):
        return np.eye(len(predictions))
    some, order = folds.sampled(count, _PLACES), [part.response or 0 for part in parts]
    targets = [
        targets_of(each, part).part(np.flatnonzero(common[each.mapped])[some])
        for each, part in zip(predictions, parts, strict=True)
    ]
    with parts[0].blas():
        simulation = Simulation.of(
            parts[0].whole, [targets[at] for at in np.argsort(order)], 0, False
        )
        errors = np.array(simulation(slice(0, _REALIZATIONS), "signal"))[order]
    errors -= errors.mean(axis=1, keepdims=True)
    errors /= np.maximum(errors.std(axis=1, keepdims=True), 1e-300)
    correlation: Floats = np.einsum("irp,jrp->ij", errors, errors) / errors[0].size
    np.fill_diagonal(correlation, 1)
    return correlation


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A rule's inputs, and the `correlation` between the errors of all responses."""

    rule: Rule
    inputs: Inputs
    correlation: Floats

    @property
    def uncertain(self) -> list[str]:
        """The names whose maps have a known error."""
        return [name for name in self.rule.names if self.inputs.named[name].signal]

    def mean(self, on_map: Floats) -> Floats:
        """The rule's mean at each cell. Draws at which it is undefined are left out."""
        mean = np.array(on_map)
        draws = _DRAWS_FOR_MEAN if len(mean) <= _LARGE else _DRAWS_IF_LARGE
        for cells, rates in self._rates(np.arange(len(mean)), draws):
            known = np.isfinite(rates)
            counts = known.sum(axis=0)
            sums = np.where(known, rates, 0).sum(axis=0)
            mean[cells] = np.where(counts, sums / np.maximum(counts, 1), mean[cells])
        return mean

    def chance(self, on_map: Floats, tolerance: float) -> Floats:
        """That the true values would call for the map's rate, to within a tolerance.

        It is NaN where all of a rule's doubt is in what has no mapped error.
        """
        read = [self.inputs.named[name] for name in self.rule.names]
        if not self.uncertain and any(e.interpolated or e.source.kind == "optimum" for e in read):
            return np.full(len(on_map), np.nan)
        some, beside = self.inputs.ground.thinned(_MOST_CELLS)
        chance, nearest = np.ones(len(on_map)), self.rule.settings.nearest
        for cells, rates in self._rates(some, _DRAWS_FOR_CHANCE):
            miss = np.abs(nearest(rates) - nearest(on_map[cells]))
            chance[cells] = (miss <= tolerance * (1 + 1e-9)).mean(axis=0)
        return chance[some][beside]

    def _rates(self, cells: Integers, draws: int) -> Iterator[tuple[Integers, Floats]]:
        """Blocks of cells, each with its rates on (draw, cell). None is below 0."""
        named = {name: self.inputs.named[name] for name in self.rule.names}
        responses = sorted({named[name].source.response for name in self.uncertain})
        if not responses:
            return
        own = normal_scores(draws, self.correlation[np.ix_(responses, responses)])
        scores = dict(zip(responses, own, strict=True))
        for block in (cells[each] for each in blocks(len(cells), _VALUES_AT_ONCE // draws)):
            data = {
                name: each.signal.at(block, scores[each.source.response]).ravel()
                if each.signal
                else np.tile(each.values[block], draws)
                for name, each in named.items()
            }
            rates = self.rule.asks(data, draws * len(block))
            yield block, np.maximum(rates, 0).reshape(draws, -1)
