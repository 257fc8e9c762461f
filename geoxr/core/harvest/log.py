"""A yield monitor's readings, as the cleaning takes them."""

from dataclasses import dataclass

import numpy as np

from geoxr.core.harvest.track import Track
from geoxr.core.runtime.arrays import Flags, Floats


@dataclass(frozen=True)
class Log:
    """Readings in the order of harvest, with lengths in one unit and times in seconds.

    Attributes
    ----------
    track
        The machine's path. None if the rows are in no order, and then only `fixes`, `grain` and
        `width` are of use.
    grain
        The mass of each reading as it was logged, or without a track its yield.
    interval, pause
        The time that each reading stands for, and the unlogged time before it. Unless the log is
        `timed`, these count readings.
    distance, swath
        The length and the width of each reading's cut.
    width
        The full swath.
    down
        Whether the header is down.
    starts
        Where the log itself begins a new pass.
    moisture
        In percent, if there is a sensor.
    """

    fixes: Floats
    track: Track | None
    grain: Floats
    interval: Floats
    pause: Floats
    timed: bool
    distance: Floats
    swath: Floats
    width: float
    down: Flags
    starts: Flags
    moisture: Floats | None

    @property
    def clock(self) -> Floats:
        """The middle of each reading's interval."""
        middles: Floats = np.cumsum(self.interval + self.pause) - self.interval / 2
        return middles

    @property
    def area(self) -> Floats:
        """Each reading's ground, with NaN for none."""
        area = self.distance * self.swath
        return np.where(area > 0, area, np.nan)
