"""The terms whose sum is the covariance, one in each module."""
