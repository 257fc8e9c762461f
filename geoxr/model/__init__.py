"""Private: the campaign, the formula, the record of each step and the schemas."""
