"""Predicting sites that are left out, alone or in groups."""
