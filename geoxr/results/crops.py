"""The column that names each site's crop."""

import xarray as xr

from geoxr.intake.cells.headers import words_of

_CROP_WORDS = {"crop", "crops", "cultura", "cultivo"}
_QUALIFIERS = {"type", "name", "code", "tipo", "nome", "nombre", "de", "da", "del"}


def crop_column_of(ds: xr.Dataset) -> str | None:
    """The first column that is called the crop, in one label's Dataset."""
    for name in (str(name) for name, values in ds.data_vars.items() if values.dims == ("site",)):
        if (words := set(words_of(name)) - _QUALIFIERS) and words <= _CROP_WORDS:
            return name
    return None
