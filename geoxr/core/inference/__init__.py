"""Tests and intervals that allow for the covariance being estimated."""
