"""Private: one module for each step. Dataset in, arrays to the core, Dataset out."""
