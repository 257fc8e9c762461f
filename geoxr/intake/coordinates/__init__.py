"""Where the sites are: the columns of coordinates, their system, and their projection."""
