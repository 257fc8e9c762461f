"""Running a step, which is written for one response, over a Dataset's extra dimensions."""
