"""Decisions that rest on a fit or a map: rates to apply, and places to sample."""
