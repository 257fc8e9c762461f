"""Many refits on the same sites: the bootstrap, and deleting each site in turn."""
