"""Which columns are counts or outcomes, and what they were counted out of or over.

Whole numbers alone do not make a count: soil tests, scores and classes are whole too. So a column
must have a count's name or a count's shape, and neither units nor the name of something else.
"""

import re

import numpy as np

from geoxr.core.runtime.arrays import Floats
from geoxr.intake.cells.conversion import conversion
from geoxr.intake.column_names import Role, named_role
from geoxr.intake.summaries import name_words

_COUNTED = re.compile(
    "counts?|cnt|contagem|conteo|recuento|abundan(ce|cia)|larva[es]?|weeds?|daninhas|malezas|"
    "insec?to?s|nemato\\w+|eggs|ovos|huevos|cysts|cistos|quistes|aphids|pulgoes|pulgones|"
    "lagartas|orugas|percevejos|chinches|beetles|mites|acaros|(earth)?worms|minhocas|lombrices|"
    "lesions|lesoes|lesiones|seedlings|plantulas|damaged|diseased|infected|infested|dead|"
    "doentes|atacad[ao]s|enferm[ao]s|mort[ao]s|muert[ao]s|germinated|germinad[ao]s"
)
# Scales, classes and amounts, and the elements that a soil test gives as small whole numbers.
_NOT_COUNTED = re.compile(
    "scores?|notas?|rating|grade|grau|grado|scale|escala|index|indice|level|nivel|rank|stage|"
    "severi(ty|dade?)|lodging|vigou?r|class|classe|clase|code|type|tipo|group|zone|zona|"
    "cover|cobertura|percent|pct|perc|share|height|altura|weight|peso|depth|prof|profundidade?|"
    "length|age|cm|mm|ppm|clay|silt|sand|argila|arcilla|gravel|stones|om|mo|cec|ctc|ph|"
    "al|hal|na|ca|mg|k|p|s|b|cu|fe|mn|zn|m|v|cd|pb"
)
_OUTCOME = re.compile(
    "presen(ce|t|ca|cia|te)|absen(ce|t)|occurrence|ocorrencia|ocurrencia|occupied|detected|"
    "alive|survived|survival|positive|disease|doenca|enfermedad|infection|infestation"
)
_TOTAL = re.compile(
    "total|trials|examined|inspected|assessed|sampled|tested|sown|avaliad[ao]s|evaluad[ao]s|"
    "amostrad[ao]s|muestread[ao]s"
)
_SHARE = re.compile(
    "share|prop|proportion|proporcao|proporcion|fraction|fracao|fraccion|inciden(ce|cia)|"
    "prevalen(ce|cia)|cover|cobertura|probability"
)
# Above this median, and with few zeros, a Gaussian fit of counts or of their log does well enough.
_SMALL = 10
# The share of zeros that shows a count's floor: less would pass a stray 0 among measurements.
_ZEROS = 0.02
# Counts vary at least as much as their mean. Chance allows them to vary this much less.
_LEAST_DISPERSION = 0.7
# The largest count is rare, while the top of a scale holds more than this share of the sites.
_AT_THE_TOP = 0.03
# Up to 10, nameless counts are told from scores by this variance over their mean, or this share of
# zeros. Less would recognise more counts, and take more scores for them.
_CLUMPED, _MOSTLY_ZERO = 1.3, 0.55
# Fewer values say too little of their shape.
_FEWEST = 10


def _is_named(name: str, words: re.Pattern[str]) -> bool:
    return any(map(words.fullmatch, name_words(name)))


def is_whole(values: Floats) -> bool:
    """Whether there are values, and each is 0, 1, 2 or so on."""
    known = values[~np.isnan(values)]
    return bool(known.size and np.isfinite(known).all() and (known == np.abs(known.round())).all())


def is_binary(values: Floats) -> bool:
    """Whether the values are 0 and 1."""
    return is_whole(values) and np.nanmin(values) == 0 and bool(np.nanmax(values) == 1)


def names_outcome(name: str) -> bool:
    """Whether a name is that of something that is there or not, as a disease or a weed is."""
    return _is_named(name, _OUTCOME) or _is_named(name, _COUNTED)


def may_be_counted(name: str, units: object, values: Floats) -> bool:
    """Whether the values are whole, and nothing says that they are scores or amounts."""
    # A number for each square metre is still a count, and an amount has known units.
    is_amount = bool(units) and str(units) != "1" and conversion(units, units) is not None
    other = named_role(name) not in (None, Role.MEASUREMENT) or _is_named(name, _NOT_COUNTED)
    # A lone k is a count by convention, and a capital K is potassium.
    return is_whole(values) and not is_amount and (name == "k" or not other)


def are_small_counts(name: str, units: object, values: Floats) -> bool:
    """Whether the values are counts so low that a Gaussian model does not suit them.

    >>> values = np.array([0.0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 4, 7])
    >>> [are_small_counts(name, None, values) for name in ("larvae", "z", "score", "Al")]
    [True, True, False, False]
    """
    known = values[~np.isnan(values)]
    if known.size < _FEWEST or not may_be_counted(name, units, known) or known.max() < 2:
        return False
    if known.var() < _LEAST_DISPERSION * known.mean():
        return False
    small, floored = np.median(known) <= _SMALL, (known == 0).mean() >= _ZEROS
    if _is_named(name, _COUNTED):
        return bool(small or floored)
    tails_off = (known == known.max()).sum() <= max(2, _AT_THE_TOP * known.size)
    spread = known.var() >= _CLUMPED * known.mean() or (known == 0).mean() >= _MOSTLY_ZERO
    unlike_scores = tails_off and (spread or known.max() > _SMALL)
    return bool(small and floored and unlike_scores and (known == 1).any())


def is_total(name: str, total: Floats, part: Floats) -> bool:
    """Whether `part` counts cases among `total`: it is never more, and the name or the values tell.

    Without a total's name, the part must be none at some sites and all at others.
    """
    rows = ~np.isnan(total + part)
    total, part = total[rows], part[rows]
    if not (is_whole(total) and is_whole(part) and total.min() > 0 and total.max() > 1):
        return False
    named = name == "n" or _is_named(name, _TOTAL)
    spans = (part == total).sum() > 1 and not part.min() and named_role(name) is not Role.EXPOSURE
    return bool((named or spans) and (part <= total).all() and (part < total).any())


def is_exposure(name: str, size: Floats, count: Floats) -> bool:
    """Whether a column is the time or the area of each sample, and the counts grow with it."""
    rows = np.isfinite(size + count)
    size, count = size[rows], count[rows]
    if named_role(name) is not Role.EXPOSURE or rows.sum() < _FEWEST or size.min() <= 0:
        return False
    # A clock also goes by the name of time, and never turns back.
    if not (np.ptp(size) and np.ptp(count)) or (np.diff(size) > 0).mean() > 0.9:
        return False
    return bool(np.corrcoef(size, count)[0, 1] > 2 / np.sqrt(len(size)))


def whole_of(name: str, units: object, values: Floats) -> float | None:
    """1 if the values are shares, 100 if they are percentages of a whole, and else None."""
    low, high = np.nanmin(values), np.nanmax(values)
    if low < 0 or high > 100:
        return None
    if str(units).strip() == "%":
        return 100.0
    ends = (values == 1).sum() > 1 and low == 0
    return 1.0 if high <= 1 and (ends or (not units and _is_named(name, _SHARE))) else None
