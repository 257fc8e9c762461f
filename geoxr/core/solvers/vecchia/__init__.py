"""The Vecchia approximation, in compiled kernels."""
