"""What a user should be told about a fit and its tests."""
