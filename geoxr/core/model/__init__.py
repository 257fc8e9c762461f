"""The statistical model: the data, the covariance and the family of the errors."""
