"""A Dataset as one plain Dataset for each label, and back. The steps may use these."""
