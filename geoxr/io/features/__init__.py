"""Points, lines and polygons in GIS, KML and GPX files."""
