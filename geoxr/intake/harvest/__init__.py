"""What the columns, units and crop of a yield log are called."""
