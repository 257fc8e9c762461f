"""Cleaning the log of a yield monitor."""
