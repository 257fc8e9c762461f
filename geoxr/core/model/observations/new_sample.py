"""What a new sample would show, where its latent value is normal.

See "Counts and limits" in `docs/maps.md`.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from geoxr.core.model.observations.counts import Counts
from geoxr.core.model.parameters import Values
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Floats

# Among many places, a search starts from a table with this many means and standard deviations.
_TABLE = (48, 8)


@dataclass(frozen=True, eq=False)
class NewSample:
    """A measurement, which shows its latent value through the `transform`."""

    transform: Transform

    @property
    def is_single_trial(self) -> bool:
        return False

    def summary(self, mean: Floats, sd: Floats, level: float) -> dict[str, Floats]:
        """The mean, the median and the interval's ends, in own units."""
        shares = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        found = {f"response_{key}": self.quantile(mean, sd, at) for key, at in shares.items()}
        return {"response_mean": self.transform.mean(mean, sd), **found}

    def quantile(self, mean: Floats, sd: Floats, share: float) -> Floats:
        return self.transform.quantile(mean, sd, share)

    def exceedance(self, mean: Floats, sd: Floats, threshold: float) -> Floats:
        return self.transform.exceedance(mean, sd, threshold)

    def draw(self, latent: Floats, generator: np.random.Generator) -> Floats:
        return self.transform.inverse(latent)


@dataclass(frozen=True, eq=False)
class NewCount(NewSample):
    """A count like the one row of `like`, divided by its exposure or its trials.

    So no result depends on the exposure's unit. Nearly every interval of a single trial would be 0
    to 1, so there the quantiles and the exceedance are those of its chance.
    """

    like: Counts
    parameters: Values

    @property
    def size(self) -> float:
        return float(self.like.sizes[0])

    @property
    def is_single_trial(self) -> bool:
        return bool(self.like.most[0] == 1)

    def summary(self, mean: Floats, sd: Floats, level: float) -> dict[str, Floats]:
        """Then come the ends for the sample's rate or chance, without the luck of counting."""
        ends = {"expected_lower": (1 - level) / 2, "expected_upper": (1 + level) / 2}
        found = {key: self.transform.quantile(mean, sd, at) for key, at in ends.items()}
        return super().summary(mean, sd, level) | found

    def quantile(self, mean: Floats, sd: Floats, share: float) -> Floats:
        if self.is_single_trial:
            return super().quantile(mean, sd, share)
        start = super().quantile(mean, sd, share) * self.size
        if len(mean) > 4 * math.prod(_TABLE):
            pairs = zip((mean, sd), _TABLE, strict=True)
            axes = [np.linspace(own.min() - 1e-6, own.max() + 1e-6, n) for own, n in pairs]
            nodes = np.meshgrid(*axes, indexing="ij")
            table = self.quantile(nodes[0].ravel(), np.abs(nodes[1]).ravel(), share) * self.size
            logs = np.log1p(table).reshape(_TABLE)
            start = np.expm1(scipy.interpolate.interpn(axes, logs, np.column_stack([mean, sd])))
        return self._searched(mean, sd, share, start) / self.size

    def exceedance(self, mean: Floats, sd: Floats, threshold: float) -> Floats:
        if self.is_single_trial:
            return super().exceedance(mean, sd, threshold)
        # A whole count that rounding took just below itself is not above the threshold.
        count = np.floor(threshold * self.size * (1 + 1e-12))
        return 1 - self._at_most(np.full(len(mean), count), mean, sd)

    def draw(self, latent: Floats, generator: np.random.Generator) -> Floats:
        return self.like.draw(latent, self.parameters, generator).values / self.size

    def _at_most(self, counts: Floats, mean: Floats, sd: Floats) -> Floats:
        rows = self.like.take(np.zeros(len(mean), int))
        return rows.at_most(counts, mean, sd, self.parameters)

    def _searched(self, mean: Floats, sd: Floats, share: float, start: Floats) -> Floats:
        """The least count that is reached with this chance. Steps double, and then halve."""
        # Beyond this, floats are no longer whole numbers one apart.
        most = min(self.like.most[0], 2.0**50)
        low, high = np.full(len(mean), -1.0), np.full(len(mean), most)
        tried, step = np.clip(np.rint(start), 0, most - 1), 1.0
        rows = np.arange(len(mean))
        while rows.size:
            enough = self._at_most(tried, mean[rows], sd[rows]) >= share
            high[rows[enough]], low[rows[~enough]] = tried[enough], tried[~enough]
            middle = (low[rows] + high[rows]) // 2
            tried = np.where(
                enough, np.maximum(tried - step, middle), np.minimum(tried + step, middle)
            )
            apart = high[rows] - low[rows] > 1
            rows, tried, step = rows[apart], tried[apart], 2 * step
        return high
