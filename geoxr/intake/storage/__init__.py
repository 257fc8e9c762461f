"""How a Dataset is described, versioned and loaded, and the files that it came from."""
