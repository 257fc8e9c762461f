"""Private: the whole analysis, from a source and options to results and files."""
