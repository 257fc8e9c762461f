"""Where to predict and to average: points, grids, boundaries and areas."""
