"""The letter O on a longitude: oeste or ouest is west, but Ost or oost is east."""

from collections.abc import Collection

import numpy as np

from geoxr.errors import refusal
from geoxr.intake.coordinates.crs import Floats

# The sign, the degrees from Greenwich and the latitudes where the languages leave one reading.
_REGIONS = [
    (-1, (34, 120), (-57, 63)),  # The Americas
    (-1, (0, 32), (4, 44)),  # Iberia, West Africa and the Atlantic islands
    (-1, (0, 5.2), (44, 49.4)),  # Western France, south of Belgium
    (1, (5.5, 17.5), (45.5, 56)),  # Germany, Austria, Switzerland and the eastern Netherlands
]


def sign_of_o(name: str, longitudes: Floats, latitudes: Floats, letters: Collection[str]) -> int:
    """The sign of the longitudes marked O, from their column's other `letters` or their place."""
    east, west = not {"E", "L"}.isdisjoint(letters), "W" in letters
    known = np.isfinite(longitudes + latitudes)
    if not known.any():
        return -1
    size, latitude = np.median(np.abs(longitudes[known])), np.median(latitudes[known])
    for sign, (near, far), (south, north) in _REGIONS:
        if near <= size <= far and south <= latitude <= north:
            return sign
    if east != west:
        return -1 if east else 1
    raise refusal("coordinates.east_or_west", column=name, longitude=size, latitude=latitude)
