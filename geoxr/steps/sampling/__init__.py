"""The parts of a sampling plan that read a Dataset or a boundary."""
