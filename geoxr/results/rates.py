"""Whether a covariate is an input that was applied, rather than something that was measured."""

import re

import xarray as xr

from geoxr.intake.column_names import Role, named_role
from geoxr.results.sample import Sample

_INPUT = re.compile(r"n|nitro|nitrogen|nitrog[eê]nio|nitr[oó]geno|seeds?|lime", re.I)


def is_rate(ds: xr.Dataset, sample: Sample, name: str, *, as_if_set: bool) -> bool:
    """By its name, or its having been joined with a margin.

    Nitrogen is also measured in the soil, so such a name counts only if the values look
    `as_if_set`: if they are few, or lie in plots.
    """
    if sample.data[name].dtype.kind != "f":
        return False
    named = named_role(name) is Role.DOSE or (as_if_set and _INPUT.fullmatch(name))
    return bool(named or "margin" in ds[sample.variables[name]].attrs)
