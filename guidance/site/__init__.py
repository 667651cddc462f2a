"""Where the survey happens: the metric frame, the boundary, the grid, and the files that hold them."""
