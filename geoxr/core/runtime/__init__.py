"""Threads, dask, and the array tools that all the numerics use."""
