"""Fit a covariance model to data: sample variograms, least-squares and likelihood fits, and cross-validation.

Throughout, `data` is an array of supports: rows of x, y, value.
"""
