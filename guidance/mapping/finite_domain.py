"""Finite-domain kriging (Deutsch 1994), which does not overweight the ends of a line of supports."""

import numpy as np
from scipy.spatial import KDTree

from guidance.kriging.model import Model
from guidance.util.arrays import Floats

NEIGHBOURS = 64
_CHUNK_CELLS = 200


def finite_domain(model: Model, supports: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """The mean and the error variance at cells, each from its nearest supports.

    Ordinary kriging takes the supports to lie in an endless field, so those at the edge seem less redundant and get
    more weight. Here each one's mean correlation with the others is taken out of its row of the system, which makes
    them all equally redundant. Far from the supports, the weights are then equal. The price: the map no longer passes
    exactly through the data, and the variance, which is that of these weights under the model, is a little higher.
    """
    covariance, count = model.covariance, min(NEIGHBOURS, len(supports))
    points, targets = covariance.scaled(supports).T, covariance.scaled(cells).T
    tree, mean, variance = KDTree(points), np.empty(len(cells)), np.empty(len(cells))
    for start in range(0, len(cells), _CHUNK_CELLS):
        run = slice(start, start + _CHUNK_CELLS)
        lags, near = tree.query(targets[run], range(1, count + 1))
        apart = np.linalg.norm(points[near][:, :, None] - points[near][:, None], axis=3)
        among = covariance.at_lags(apart.ravel()).reshape(apart.shape) + max(model.noise, 1e-6) * np.eye(count)
        across = covariance.at_lags(lags.ravel()).reshape(lags.shape)
        wanted = np.stack([across + among.mean(axis=2), np.ones_like(across)], axis=2)
        free, per_one = np.moveaxis(np.linalg.solve(among, wanted), 2, 0)
        weights = free + per_one * ((1 - free.sum(axis=1)) / per_one.sum(axis=1))[:, None]
        mean[run] = (weights * supports[near, 2]).sum(axis=1)
        variance[run] = 1 - 2 * (weights * across).sum(axis=1) + np.einsum("ci,cij,cj->c", weights, among, weights)
    return mean, model.sill * np.maximum(variance, 0)
