"""What is shown of many fields together: their totals, the farm's page, and their files."""
