"""Sampling plans: where new samples help a map most, and the order in which to take them."""
