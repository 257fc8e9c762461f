"""Linear algebra with the covariance matrix, exact or approximate."""
