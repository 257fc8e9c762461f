"""Adding measurements to a campaign: matching rows to its sites, and merging the variables."""
