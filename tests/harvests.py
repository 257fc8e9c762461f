"""A simulated harvest of a known field, as a yield monitor would log it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

import geoxr

SWATH, SPEED = 6.0, 1.6
CRS, ORIGIN = "EPSG:32615", np.array([500_000.0, 4_600_000.0])


@dataclass
class Harvest:
    """The `log`, and the truth: yields in t/ha at 15.5% moisture, on a field of this size."""

    log: pd.DataFrame
    width: float
    length: float
    waves: np.ndarray
    patch: float

    def truth(self, x, y):
        """At metres from the field's corner. A round patch gives only the share `patch`."""
        phases = np.multiply.outer(x, self.waves[0]) + np.multiply.outer(y, self.waves[1])
        usual = 10 + 0.4 * np.cos(phases + self.waves[2]).sum(axis=-1)
        return usual * np.where(self.from_patch(x, y) < 18, self.patch, 1)

    def from_patch(self, x, y):
        return np.hypot(x - 0.4 * self.width, y - 0.6 * self.length)

    @property
    def hectares(self):
        return self.width * self.length / 1e4

    @property
    def tonnes(self):
        middles = (np.arange(400) + 0.5) / 400
        x, y = np.meshgrid(middles * self.width, middles * self.length)
        return self.truth(x, y).mean() * self.hectares

    def campaign(self, log=None):
        return geoxr.campaign(self.log if log is None else log, crs=CRS)


def harvest(seed=0, passes=16, length=160.0, delay=12, patch=0.3, drift=0.15):
    """Passes up and down, of which every fifth cuts only 40% of a swath.

    The grain arrives `delay` seconds late and smeared. Each pass has an error of its own, the
    machine slows now and then, the sensor spikes, and a few fixes go astray.
    """
    rng = np.random.default_rng(seed)
    cuts = np.where(np.arange(passes) % 5 == 4, 0.4, 1.0) * SWATH
    edges = np.cumsum(cuts)
    waves = np.vstack([rng.normal(0, 1 / 25, (2, 12)), rng.uniform(0, 2 * np.pi, 12)])
    field, parts = Harvest(None, edges[-1], length, waves, patch), []
    for at, (edge, cut) in enumerate(zip(edges, cuts, strict=True)):
        steps = SPEED * (1 + 0.03 * rng.normal(size=int(2 * length / SPEED)))
        steps[(slow := rng.integers(20, len(steps) // 2)) : slow + 3] *= 0.3
        steps = steps[np.cumsum(steps) <= length]
        steps *= length / steps.sum()
        along = np.cumsum(steps) - steps / 2
        y = length - along if at % 2 else along
        error = 0.04 * rng.normal() + scipy.ndimage.gaussian_filter1d(rng.normal(0, 0.2, len(y)), 8)
        kilos = field.truth(np.full(len(y), edge - cut / 2), y) / 10 * cut * steps
        x = np.full(len(y), edge - SWATH / 2)
        parts.append(np.column_stack([x, y, steps, kilos, kilos * (1 + error), np.ones(len(y))]))
        # The turn is a loop on the headland, with the header up.
        angle = np.linspace(0, np.pi, 32)[1:-1]
        across = cuts[(at + 1) % passes] * (1 - np.cos(angle)) / 2
        out = 18 * np.sin(angle)
        loop = np.column_stack([x[0] + across, -out if at % 2 else length + out])
        steps = np.hypot(*np.diff(loop, axis=0, prepend=[[x[-1], y[-1]]]).T)
        parts.append(np.column_stack([loop, steps, np.zeros((len(loop), 3))]))
    x, y, steps, true, sensed, down = np.vstack(parts).T
    # A monitor is calibrated against the weighed loads.
    flow = np.roll(sensed * true.sum() / sensed.sum(), delay)
    flow = scipy.ndimage.gaussian_filter1d(flow, 1.5) * (1 + 0.05 * rng.normal(size=len(x)))
    flow[rng.choice(len(x), len(x) // 300, replace=False)] *= 3
    moisture = 20 + 0.5 * rng.normal(size=len(x))
    points = np.column_stack([x, y]) + ORIGIN + rng.normal(0, 0.05, (len(x), 2))
    points += scipy.ndimage.gaussian_filter1d(rng.normal(0, 10 * drift, (len(x), 2)), 30, axis=0)
    points[rng.choice(np.arange(1, len(x) - 1), 3, replace=False)] += [300, -200]
    field.log = pd.DataFrame(
        {
            "x": points[:, 0],
            "y": points[:, 1],
            "time (s)": np.arange(len(x)),
            "flow (kg/s)": flow * (100 - 15.5) / (100 - moisture),
            "distance (m)": steps,
            "swath (m)": SWATH,
            "moisture (%)": moisture,
            "header": down.astype(int),
            "crop": "maize",
        }
    )
    return field
