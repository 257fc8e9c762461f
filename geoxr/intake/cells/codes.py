"""Labels that look like numbers, and that reading them as numbers would change.

The breeding lines 4.1 and 4.10 are two, but yields of 4.1 and 4.10 t/ha are equal. The use that the
user names for a column tells which it is; failing that its header does, and then its cells.
"""

import enum
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from geoxr.intake.cells.headers import coordinate_axis, fold, is_label_name, split_units, words_of
from geoxr.intake.cells.values import NO_NUMBER

# A zero that ends the decimals, an exponent without a point, or more digits than a float holds.
_CHANGED = re.compile(r"[.,]0*[1-9]\d*0$|^\d+[eE]\d+$|^\d{16,}$", re.MULTILINE)
_CODE = re.compile(r"\d+(?:[.,]\d+|[eE]\d+)?")
# A group and a count within it, as in line 10 of family 4.
_COUNTED = re.compile(r"([1-9]\d*)(?:[.,]([1-9]\d{0,2}))?")
_GROUPS = (
    "id code codigo cod label name nome nombre no num number numero sample amostra muestra site "
    "point ponto punto plot parcela line linha linhagem linea gen geno genotype genotipo variety "
    "variedade variedad cultivar hybrid hibrido entry accession acesso clone clon family familia "
    "progeny progenie cross treatment trt trat tratamento tratamiento block bloco bloque rep "
    "field talhao lote zone zona strip faixa class classe clase group grupo trial ensaio ensayo"
)
_MEASURED = (
    "yield yld prod produtividade producao rend rendimento rendimiento rto ph dose dosis rate taxa "
    "depth prof profundidade height altura weight peso mass area length width moisture umidade mean"
)
_GROUP_WORDS, _MEASURED_WORDS = frozenset(_GROUPS.split()), frozenset(_MEASURED.split())
# Counts run this high however few a file has. A higher limit takes more decimals for counts.
_COUNTS = 12
# Labels that each occur once must fill this share of their counts, as measurements seldom do.
_FILLED = 0.8
_LOOKED_AT = 300


class Use(enum.Enum):
    """What the user has named a column for."""

    KEY = "the labels of sites"
    DIMENSION = "the labels along a dimension"


def changed_cells(cells: Sequence[str]) -> str:
    """The cells, one on each line, if a number would not keep the spelling of each; else ""."""
    text = "\n".join(cells)
    return text if _CHANGED.search(text) and text.count("\n") < len(cells) else ""


def may_be_codes(header: str, cells: Sequence[str]) -> bool:
    """Whether a column that starts with these cells needs its text for `are_codes` to judge it."""
    filled = [cell for cell in cells[:_LOOKED_AT] if cell not in NO_NUMBER]
    if all(map(str.isdigit, filled)):
        return any(len(cell) > 15 for cell in filled)
    if not is_label_name(header) and (is_measured(header) or coordinate_axis(header)):
        return False
    pairs = _counted(filled) if len(set(filled)) > 1 else None
    return names_groups(header) or (pairs is not None and _are_low(pairs))


def are_codes(header: str, cells: Sequence[str], use: Use | None = None) -> bool:
    """Whether a column of numbers that has `changed_cells` holds labels.

    >>> cells = ["4.1", "4.10", "3.5"]
    >>> are_codes("line", cells), are_codes("yield", cells), are_codes("z", cells, Use.KEY)
    (True, False, True)
    """
    named = use is not None or names_groups(header)
    if not named and not may_be_codes(header, cells):
        return False
    counts = Counter(cell for cell in cells if cell not in NO_NUMBER)
    if not all(map(_CODE.fullmatch, counts)):
        return False
    if use is Use.KEY or is_label_name(header):
        return True
    if is_measured(header) or coordinate_axis(header):
        return False
    if not any(mark in cell for cell in counts for mark in ".,"):
        return named or len({float(cell) for cell in counts}) < len(counts)
    pairs, clash = _counted(counts), bool(twins(counts))
    if pairs is None:
        return named and clash and not any(re.match(r"0[.,]|\d+[.,]0+$", cell) for cell in counts)
    low = _are_low(pairs)
    if named:
        return clash or low
    # The levels of a design are all replicated, and the names of plots leave few gaps.
    replicated = min(counts.values()) > 1 and max(counts.values()) <= 3 * min(counts.values())
    highest = dict(sorted(pairs))
    listed = max(counts.values()) == 1 and len(pairs) >= _FILLED * sum(highest.values())
    return clash and low and (replicated or listed)


def twins(cells: Iterable[str]) -> list[str]:
    """Two cells that would be different labels, but are one number, if there are such.

    >>> twins(["4", "4.0", "4.10", "4.2", "4.1"])
    ['4.1', '4.10']
    """
    first: dict[str, str] = {}
    for cell in cells:
        counted = not cell.isdigit() and _COUNTED.fullmatch(cell)
        if counted and (other := first.setdefault(cell.rstrip("0"), cell)) != cell:
            return sorted([other, cell])
    return []


def is_measured(header: str) -> bool:
    """Whether a header has units, or names something that is usually measured."""
    return split_units(header)[1] is not None or not _MEASURED_WORDS.isdisjoint(words_of(header))


def names_groups(header: str) -> bool:
    """Whether a header is one that labels usually have, of sites or of groups of them."""
    words = {fold(header), *words_of(header)}
    words |= {word.removesuffix("s") for word in words}
    return is_label_name(header) or not _GROUP_WORDS.isdisjoint(words)


def _are_low(pairs: list[tuple[int, int]]) -> bool:
    return max(count for _, count in pairs) <= max(_COUNTS, 2 * len(pairs))


def _counted(cells: Iterable[str]) -> list[tuple[int, int]] | None:
    """Each cell's group and count, if all can be such. Measurements soon show a 4.0 or a 4.05."""
    pairs = []
    for cell in cells:
        if len(cell) > 15 or (match := _COUNTED.fullmatch(cell)) is None:
            return None
        pairs.append((int(match[1]), int(match[2] or 1)))
    return pairs
