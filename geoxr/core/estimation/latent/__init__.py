"""Fitting a latent field that is seen through counts or limits."""
