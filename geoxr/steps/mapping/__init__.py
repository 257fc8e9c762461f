"""The parts of a prediction: its places, their covariates, and the kriging tasks."""
