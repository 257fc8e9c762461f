"""A first look at a file: what was read, what looks wrong in it, and how to begin."""
