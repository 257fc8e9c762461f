"""A prescription as the files that monitors and a GIS read."""
