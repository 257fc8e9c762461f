"""Private: from a table to a campaign."""
