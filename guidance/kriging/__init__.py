"""What is known about the field: covariances, and kriging by rank-one updates in overlapping tiles."""
