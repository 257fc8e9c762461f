"""The options that the warnings of reading and joining call for."""

from collections.abc import Iterable

from geoxr.notices import Notice

_UNDECLARED = ("reading.undeclared_code", "raster.undeclared_code")
_POOLED = ("campaign.rows_pooled", "campaign.polygons_pooled", "source.stacked_polygons")


def spoils_values(warning: Notice) -> bool:
    """Whether a warning says that values were pooled, or that a code was read as a number."""
    return warning.code in (*_UNDECLARED, *_POOLED)


def remedial_options(warnings: Iterable[Notice]) -> dict[str, list[str]]:
    """The values of `na_values` and `by` that remedy these warnings with no edit to a file."""
    found: dict[str, list[str]] = {}
    for each in warnings:
        if each.code in _UNDECLARED:
            found.setdefault("na_values", []).append(each.figures["value"])
        elif each.remedy and each.remedy.code == "campaign.keep_apart":
            found.setdefault("by", []).extend(each.remedy.figures["by"])
    return {name: list(dict.fromkeys(values)) for name, values in found.items()}
