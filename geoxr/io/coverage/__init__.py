"""Sources that have a value at any place, and their sampling: rasters, dense points, polygons."""
