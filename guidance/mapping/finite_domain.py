"""Finite-domain kriging (Deutsch 1994), which does not overweight the ends of a line of supports."""

import numpy as np
from scipy.spatial import KDTree

from guidance.kriging.model import Model
from guidance.mapping.rows import VALUE
from guidance.util.arrays import Floats

_NEIGHBOURS = 64
_CHUNK_CELLS = 200
_LEAST_NOISE = 1e-6  # of the sill


def finite_domain(model: Model, supports: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """The mean and the error variance at cells, each from the nearest of `supports`, rows of x, y, value.

    Ordinary kriging takes the supports to lie in an endless field, so those at the edge seem less redundant and get
    more weight. Here each one's mean correlation with the others is taken out of its row of the system, which makes
    them all equally redundant. Far from the supports, the weights are then equal. The price: the map no longer passes
    exactly through the data, and the variance, which is that of these weights under the model, is a little higher.

    With K the correlations among the supports, noise included, and k those with the cell, the weights w solve
    K w = k + (the mean of each row of K) + m, where m makes them sum to 1. The variance is sill (1 - 2 w'k + w'K w).
    """
    covariance = model.covariance
    neighbours = min(_NEIGHBOURS, len(supports))
    noise = max(model.noise, _LEAST_NOISE) * np.eye(neighbours)
    points = covariance.scaled(supports).T  # in ranges
    targets = covariance.scaled(cells).T
    tree = KDTree(points)
    mean = np.empty(len(cells))
    variance = np.empty(len(cells))
    for start in range(0, len(cells), _CHUNK_CELLS):
        chunk = slice(start, start + _CHUNK_CELLS)
        cell_lags, near = tree.query(targets[chunk], range(1, neighbours + 1))
        support_lags = np.linalg.norm(points[near][:, :, None] - points[near][:, None], axis=3)
        among = covariance.at_lags(support_lags.ravel()).reshape(support_lags.shape) + noise
        across = covariance.at_lags(cell_lags.ravel()).reshape(cell_lags.shape)
        weights = _weights(among, across)
        mean[chunk] = (weights * supports[near, VALUE]).sum(axis=1)
        variance[chunk] = 1 - 2 * (weights * across).sum(axis=1) + np.einsum("ci,cij,cj->c", weights, among, weights)
    return mean, model.sill * np.maximum(variance, 0)


def _weights(among: Floats, across: Floats) -> Floats:
    """Each cell's weights, from K of shape (cells, neighbours, neighbours) and k of shape (cells, neighbours)."""
    right_sides = np.stack([across + among.mean(axis=2), np.ones_like(across)], axis=2)
    unconstrained, per_multiplier = np.moveaxis(np.linalg.solve(among, right_sides), 2, 0)
    multiplier = (1 - unconstrained.sum(axis=1)) / per_multiplier.sum(axis=1)
    weights: Floats = unconstrained + per_multiplier * multiplier[:, None]
    return weights
