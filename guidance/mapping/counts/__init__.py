"""The numerical work on counts and yes/no data: a latent Gaussian field, seen through a link function.

Rows are x, y, count, size, as in `guidance.mapping.rows`.
"""
