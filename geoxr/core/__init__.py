"""Private: numerics on plain arrays, with no xarray, pandas or matplotlib."""
