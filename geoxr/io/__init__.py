"""Private: file readers, the xarray backend and writers."""
