"""How a row is observed, where it is not seen exactly."""
